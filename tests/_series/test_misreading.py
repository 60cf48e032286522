"""Names, times, ties and text that could be read as something else."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from specimens import KEYS, MODELS, TRANSFORMERS, dated, name_of, series_for, with_keys

import skmarkov as skm
from skmarkov import DataWarning
from skmarkov._series.numbers import spells_number

rng = np.random.default_rng
SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(calendar=np.busdaycalendar("Sun Mon Tue Wed Thu"))


def steady(ids):
    """Each sequence stays in a state of its own."""
    table = pd.DataFrame({"id": np.repeat(ids, 20), "day": np.tile(range(20), len(ids))})
    return table.assign(x=np.arange(len(ids)).repeat(20))


class TestNames:
    @pytest.mark.parametrize("method", ["update", "partial_fit"])
    def test_signed_and_unsigned_ids_keep_their_last_digits(self, method):
        model = skm.MarkovChain(alpha=0.1, **KEYS).fit(
            steady(np.array([2**62 + 1, 9, 7], np.uint64))
        )
        getattr(model, method)(pd.DataFrame({"id": [7], "day": [20], "x": [2]}))
        proba = model.predict_proba(pd.DataFrame({"id": [2**62 + 1, 2**62 + 2], "day": 20}))
        assert_allclose(proba, [[1, 0, 0], [1 / 3] * 3], atol=0.02)

    def test_large_ids_as_floats_are_pointed_out(self):
        with pytest.warns(DataWarning, match="may have merged"):
            skm.MarkovChain(**KEYS).fit(steady([2.0**60, 7.0]))

    @pytest.mark.parametrize("twin", ["Shop A ", " Shop A", "Shop\xa0A", "Shop  A", "Shop A\u200b"])
    def test_names_that_look_alike_are_pointed_out(self, twin):
        for names in ["Shop A", twin], [twin, "Shop A"]:
            with pytest.warns(DataWarning, match="look alike"):
                skm.MarkovChain(**KEYS).fit(steady(names))
            model = skm.MarkovChain(**KEYS).fit(steady([names[0], "Café", "shop a"]))
            with pytest.warns(DataWarning, match="look alike"):
                model.predict(pd.DataFrame({"id": [names[1]], "day": 20}))

    @pytest.mark.parametrize(
        "make", [pd.period_range, lambda *x, **y: pd.date_range(*x, **y, tz="UTC")]
    )
    def test_dates_as_names_are_remembered_as_plain_data(self, make):
        table = steady([0, 1]).assign(id=make("2020", periods=2, freq="D").repeat(20))
        saved = pickle.dumps(skm.MarkovChain(**KEYS).fit(table))
        assert b"pandas" not in saved
        assert pickle.loads(saved).predict(table[["id"]][::20].assign(day=20)).tolist() == [0, 1]

    def test_year_months_in_the_first_level(self):
        index = pd.MultiIndex.from_product([[202301, 202302, 202303, 202304], [11, 12]])
        x = pd.Series(list("ab" * 4), index)
        named = x.rename_axis(["month", "customer"])
        assert skm.MarkovChain().fit(named).counts_.tolist() == [[3, 0], [0, 3]]
        assert skm.MarkovChain().fit(x.rename_axis(["month", "age"]).replace("b", "a")).counts_ == 4
        with pytest.warns(DataWarning, match="may be times"):
            skm.MarkovChain().fit(x.replace("b", "a"))


class TestTimes:
    def test_business_hours_get_the_cycle_of_the_day(self):
        x = dated(rng(0).integers(2, size=400), "bh")
        assert "day_phase" in skm.LearnedChain(LogisticRegression(), 1).fit(x).input_names_

    @pytest.mark.filterwarnings("error")
    def test_a_week_mask_is_kept_in_dates_and_cycles(self):
        days = pd.date_range("2024-01-07", periods=200, freq=SUNDAY_TO_THURSDAY)
        sales = pd.Series(rng(0).poisson(np.tile([60, 10, 20, 30, 40], 40)), days)
        model = pickle.loads(pickle.dumps(skm.AdaptiveCounts(calendar=[5]).fit(sales)))
        ahead = model.forecast(sales.set_axis(days.tolist()), 5)
        assert ahead.index[0].day_name() == "Sunday"
        assert_allclose(ahead, [60, 10, 20, 30, 40], rtol=0.15)
        both = model.forecast(skm.stack_sequences({"a": sales[:-1], "b": sales}), 2)
        assert both.index.get_level_values(1).day_name().str[:3].tolist() == [
            "Thu",
            "Sun",
            "Sun",
            "Mon",
        ]

    @pytest.mark.parametrize("estimator", MODELS + TRANSFORMERS, ids=name_of)
    @pytest.mark.filterwarnings("ignore::UserWarning")
    def test_no_pickle_holds_an_object_of_pandas(self, estimator):
        x = series_for(estimator, 60, missing=0)
        months = [
            pd.Timestamp("2000-01-15", tz="Europe/Paris") + pd.DateOffset(months=i)
            for i in range(60)
        ]
        table = pd.DataFrame({"id": months[0], "day": months, "x": x.to_numpy()})
        model = with_keys(estimator).fit(table)
        assert b"pandas" not in (saved := pickle.dumps(model))
        assert getattr(pickle.loads(saved), "freq_", None) == getattr(model, "freq_", None)

    @pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Toronto", "Australia/Adelaide"])
    @pytest.mark.parametrize("freq", ["D", "h"])
    def test_text_across_a_change_of_clocks(self, zone, freq):
        times = pd.date_range("2024-03-01", periods=1200 if freq == "h" else 50, freq=freq, tz=zone)
        table = pd.DataFrame(
            {"day": times, "x": 1 * (times.hour < 8) * rng(0).integers(2, size=len(times))}
        )
        text = pd.read_csv(io.StringIO(table.to_csv(index=False)))
        ours, theirs = (
            skm.LogisticChain(1, time="day", remember=True).fit(x[:-2]) for x in (text, table)
        )
        assert ours.freq_ == freq
        assert_allclose(ours.predict_proba(text[-2:]), theirs.predict_proba(table[-2:]))

    @pytest.mark.parametrize(("name", "freq"), [("week", "auto"), ("t", "W")])
    def test_the_first_weeks_of_a_year_are_no_months(self, name, freq):
        table = pd.DataFrame({name: range(202501, 202513), "x": 1})
        assert skm.MarkovChain(time=name, freq=freq).fit(table).forecast(table)[name][0] == 202513

    def test_a_freq_far_finer_than_the_step_is_named(self):
        with pytest.raises(ValueError, match="freq"):
            skm.MarkovChain(freq="D").fit(dated([0, 1] * 10, "MS"))

    def test_offsets_from_all_over_the_world_are_read_as_instants(self):
        times = ["2024-01-01T09:00+09:00", "2024-01-01T01:00Z", "2023-12-31T21:00-05:00"]
        model = skm.MarkovChain(time="t").fit(pd.DataFrame({"t": times, "x": list("aba")}))
        assert (model.freq_, model.counts_.tolist()) == ("h", [[0, 1], [1, 0]])

    @pytest.mark.parametrize(
        ("times", "freq"), [(range(50), 5), (pd.date_range("2024", periods=50), "W")]
    )
    def test_a_freq_longer_than_the_step(self, times, freq):
        with pytest.raises(ValueError, match="not by whole steps of freq.*resample"):
            skm.MarkovChain(time="t", freq=freq).fit(pd.DataFrame({"t": times, "x": 1}))

    @pytest.mark.parametrize("form", [lambda x: x.date, lambda x: x.strftime("%F")])
    def test_future_covariates_on_any_dates_are_matched_by_date(self, form):
        model, days = (
            skm.CountCNAR.from_params([0.0, 0.0, 1.0], exog=["z"]),
            pd.date_range("2000", periods=5),
        )
        X = pd.DataFrame({"y": [1, 2, 1], "z": 0.0}, days[:3])
        future = pd.DataFrame({"z": [2.0, -2.0]}, form(days[3:]))[::-1]
        assert_allclose(model.forecast(X, 2, exog=future), np.exp([2, -2]))


class TestTies:
    def test_a_log_exported_newest_first(self):
        log = pd.DataFrame(
            {"id": np.arange(20).repeat(3), "day": [0, 0, 4] * 20, "x": list("abc") * 20}
        )
        chain = skm.MarkovChain(freq="event", absorbing=["c"], **KEYS)
        with pytest.warns(DataWarning, match="newest event to the oldest"):
            counts = chain.fit(log[::-1]).counts_
        assert counts.tolist() == chain.fit(log).counts_.tolist()
        with pytest.warns(DataWarning, match="newest event to the oldest"):
            assert chain.fit(pd.concat([log[-2::-1], log[-1:]])).counts_[0, 1] == 20

    @settings(max_examples=15)
    @given(st.lists(st.sampled_from([0, 0, 1]), min_size=10, max_size=10), st.integers(1, 3))
    def test_events_of_one_second_are_served_one_by_one(self, waits, size):
        labels = list("abcdefghij")
        train = pd.DataFrame({"id": 0, "day": range(500), "x": rng(0).choice(labels, 500)})
        model = skm.MarkovChain(2, alpha=0.1, freq="event", **KEYS).fit(train)
        log = pd.DataFrame({"id": 1, "day": np.cumsum(waits), "x": labels})
        expected = model.predict_proba(log)
        for row in range(0, 10, size):
            assert_allclose(model.predict_proba(log[row : row + size]), expected[row : row + size])
            if waits[row + 1 : row + size].count(1) == 0:
                model.update(log[row : row + size])  # rows may come twice
            model.update(log[row : row + size])
        assert_allclose(model.predict_proba(log), expected)


class TestText:
    @pytest.mark.parametrize(
        "text", ["1,250.00", "1.250,5", "$12", "12,5 %", "-3", "1 250", "0.5", ".5", "1e-3"]
    )
    def test_numbers(self, text):
        assert spells_number(text)

    @pytest.mark.parametrize("text", ["007", "A1", "1.2.3", "-", "$", "2024-01", "10-20", ""])
    def test_codes(self, text):
        assert not spells_number(text)

    @pytest.mark.parametrize("form", ["{:,.2f}", "${:.0f}", "{:.1f}%", "EUR {:.0f}"])
    def test_prices_do_not_become_categories(self, form):
        table = steady([0, 1]).assign(price=[form.format(x) for x in rng(0).uniform(1, 3000, 40)])
        with pytest.raises(ValueError, match="thousands=.*'price'"):
            skm.LogisticChain(1, exog=["price"], **KEYS).fit(table)

    def test_prices_do_not_become_states_in_silence(self):
        with pytest.warns(DataWarning, match="measurements as text"):
            skm.MarkovChain().fit([f"{x:,.2f}" for x in rng(0).uniform(1000, 3000, 40)])

    def test_store_codes_are_labels(self):
        table = steady([0, 1]).assign(store=["007", "340"] * 20)
        assert (
            "store=007" in skm.LearnedChain(order=1, exog=["store"], **KEYS).fit(table).input_names_
        )

    @pytest.mark.parametrize("arrow", [" > ", ">", "->", " → "])
    def test_journeys_are_split_at_their_arrows(self, arrow):
        paths = pd.Series([arrow.join(["paid search", "mail", "buy"]), None, "quit"])
        assert skm.stack_sequences(paths).tolist() == ["paid search", "mail", "buy", "quit"]

    @pytest.mark.parametrize("mark", ",|; ")
    def test_other_separators_are_pointed_out(self, mark):
        with pytest.warns(DataWarning, match="split"):
            skm.stack_sequences([mark.join(["search", "mail", "buy"])] * 5)

    @pytest.mark.parametrize(("code", "mean"), [(-200, 18), (-1, 45), (-32768, 0)])
    def test_a_recurring_code_among_measurements(self, code, mean):
        heat = mean + 12 * np.sin(np.arange(600) / 40) + rng(0).normal(size=600)
        skm.NonparametricTransition().fit(heat)
        heat[100:110] = code
        with pytest.warns(DataWarning, match=f"{code}.*missing-value code"):
            skm.NonparametricTransition().fit(heat)

    @pytest.mark.filterwarnings("ignore:The fitted model is explosive")
    def test_a_flag_beside_counts_is_pointed_out_but_a_slow_mover_is_not(self):
        sales = dated(rng(0).poisson(2, 300)).to_frame()
        skm.CountCNAR().fit(sales.assign(part=1 * (rng(1).random(300) < 0.04)))
        with pytest.warns(DataWarning, match="'promo' holds only 0 and 1"):
            skm.CountCNAR().fit(sales.assign(promo=rng(1).integers(2, size=300)))


@pytest.mark.parametrize("estimator", MODELS + TRANSFORMERS, ids=name_of)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_a_signalling_nan_raises_no_warning_of_numpy(estimator):
    x = series_for(estimator, 60).to_numpy(copy=True)
    x.view(np.uint64)[[10, 40]] = 0x7FF00000000007A2  # R's NA
    assert with_keys(estimator, sequence=None, time=None, target=None).fit(dated(x))


@pytest.mark.parametrize(
    "model", [x for x in MODELS if hasattr(x, "exog") and hasattr(x, "aic")], ids=name_of
)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_a_useless_covariate_gains_nothing_by_its_blanks(model):
    X = series_for(model, 400, missing=0).to_frame().assign(z=rng(1).normal(size=400))
    X.iloc[::5, 1] = np.nan
    plain, noisy = (
        with_keys(model, sequence=None, time=None, exog=z).fit(X) for z in (None, ["z"])
    )
    assert -30 < plain.aic(X) - noisy.aic(X) < 6


@pytest.mark.parametrize(
    ("model", "unit"), [(skm.INAR(), 1e17), (skm.INGARCH(), 1e30), (skm.GaussianChain(), 1e200)]
)
def test_values_beyond_the_arithmetic_are_refused(model, unit):
    with pytest.raises(ValueError, match="larger units"):
        model.fit(unit * rng(0).poisson(3, 80))
