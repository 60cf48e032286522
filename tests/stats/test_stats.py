"""The statistics against SciPy, statsmodels and plain counting."""

from collections import Counter
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats as scipy_stats
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import cohen_kappa_score, mutual_info_score

from skmarkov import (
    MTD,
    VLMC,
    BiCNAR,
    BinaryMarkovChain,
    CountCNAR,
    DataWarning,
    JacobsLewis,
    MarkovChain,
    MarkovRenewal,
    MCsr,
    NonparametricTransition,
    PrecipitationModel,
    Seasonal,
    SpatioTemporalCNAR,
    stack_sequences,
)
from skmarkov.stats import (
    compare_spell_lengths,
    homogeneity_test,
    likelihood_ratio_test,
    order_test,
    randomized_pit,
    serial_dependence,
    spell_lengths,
    transition_test,
    transition_test_power,
)

Q = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]])
SEQUENCES = st.lists(
    st.lists(st.sampled_from(["a", "a", "b", "b", "c", None]), min_size=1, max_size=30),
    min_size=1,
    max_size=4,
).filter(lambda sequences: any(any(each) for each in sequences))
few_counts = pytest.mark.filterwarnings("ignore::skmarkov.DataWarning")


def series(n=1500, seed=0, missing=0.0):
    x = MarkovChain.from_params(Q).sample(n, random_state=seed).astype(float)
    x[np.random.default_rng(seed + 1).random(n) < missing] = np.nan
    return x


def coin(n, seed=0):
    return np.random.default_rng(seed).integers(2, size=n)


def windows(sequences, width):
    rows = [(k, *x[t : t + width]) for k, x in enumerate(sequences) for t in range(len(x))]
    return pd.DataFrame([row for row in rows if len(row) > width and None not in row])


def by_scipy(frame, strata, row, column, statistic):
    total, df = 0.0, 0
    for _, part in frame.groupby(strata):
        table = pd.crosstab(part[row], part[column]).to_numpy()
        power = "pearson" if statistic == "pearson" else "log-likelihood"
        result = scipy_stats.chi2_contingency(table, correction=False, lambda_=power)
        total, df = total + result.statistic, df + result.dof
    return total, df


@given(SEQUENCES, st.booleans())
def test_spells_match_plain_counting(sequences, include_censored):
    expected = Counter()
    for x in sequences:
        runs = [(None, 0), *((state, len(list(run))) for state, run in groupby(x)), (None, 0)]
        for (before, _), run, (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
            expected[run] += bool(run[0] and (include_censored or (before and after)))
    table = spell_lengths(stack_sequences(sequences), include_censored=include_censored)
    found = {(state, n): count for state in table for n, count in table[state].items() if count}
    assert found == +expected


def test_a_skipped_date_censors_a_spell():
    x = pd.Series(list("abbab"), pd.date_range("2020-01-01", periods=6).delete(3))
    assert spell_lengths(x).empty
    assert spell_lengths(x.to_numpy()).loc[2, "b"] == 1


def test_simulated_spells_are_geometric():
    model = BinaryMarkovChain.from_params(p01=0.25, p11=0.6)
    rain = model.sample(4000, random_state=0) * 3.5
    table = compare_spell_lengths(model, rain, random_state=1).loc[1]
    geometric = 4000 * (1 - model.p_) * 0.25 * 0.4 * 0.6 ** np.arange(4)
    np.testing.assert_allclose(table["expected"][:4], geometric, rtol=0.03)
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.85


def test_spells_of_a_seasonal_precipitation_model():
    amounts = coin(1500) * np.random.default_rng(1).exponential(size=1500)
    rain = pd.Series(amounts, pd.date_range("2000", periods=1500))
    halves = [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]
    model = Seasonal(PrecipitationModel(MarkovChain(), "gamma", threshold=0.2), halves)
    table, wet = compare_spell_lengths(model, rain, n_resamples=5), spell_lengths(rain > 0.2)[True]
    assert table.loc[1, "observed"].tolist()[: len(wet)] == wet.tolist()
    with pytest.raises(ValueError, match="no states"):
        compare_spell_lengths(NonparametricTransition(), amounts)


def test_serial_dependence_matches_scipy_and_sklearn():
    x = series(missing=0.1)
    for lag, row in serial_dependence(x, 3).iterrows():
        past, present = pd.DataFrame({0: x[:-lag], 1: x[lag:]}).dropna().to_numpy(int).T
        table = pd.crosstab(past, present).to_numpy()
        pearson = scipy_stats.chi2_contingency(table)
        expected = [
            scipy_stats.contingency.association(table),
            cohen_kappa_score(past, present),
            mutual_info_score(past, present),
            len(past),
            pearson.pvalue,
            pearson.expected_freq.min(),
        ]
        np.testing.assert_allclose(row, expected, rtol=1e-9)


def test_serial_dependence_without_pairs_or_variation():
    table = serial_dependence(["a", "a", "a"], 3)
    assert table["n_pairs"].tolist() == [2, 1, 0]
    assert table[["cramers_v", "cohens_kappa"]].isna().all(axis=None)


@few_counts
@given(SEQUENCES, st.sampled_from(["pearson", "likelihood_ratio"]))
def test_order_and_homogeneity_match_scipy(sequences, statistic):
    sequences = [*sequences, list("abcab"), list("aab")]
    X = stack_sequences(sequences)
    for result, expected in [
        (order_test(X, statistic=statistic), by_scipy(windows(sequences, 3), 2, 1, 3, statistic)),
        (
            homogeneity_test(X, statistic=statistic),
            by_scipy(windows(sequences, 2), 1, 0, 2, statistic),
        ),
    ]:
        assert (result.statistic, result.df) == pytest.approx(expected, abs=1e-9)


def test_degrees_of_freedom():
    samples = np.random.default_rng(0).integers(6, size=(2, 2000))
    assert homogeneity_test(stack_sequences(samples)).df == 30
    assert order_test(coin(500), 1, 2).df == 2
    assert order_test(coin(500), 0, 3).df == 7
    assert order_test(coin(500), states=[0, 1, 2]).df == 2


def test_ways_to_name_groups_agree():
    x = pd.Series(series(730), pd.date_range("2001", periods=730))
    labels = np.repeat(["early", "late"], 365)
    results = {homogeneity_test(x, by).statistic for by in ["year", 2, labels, x.index.year]}
    assert len(results) == 1
    columns = pd.DataFrame({"a": x, "b": series(730, 1)})
    stacked = stack_sequences([columns["a"], columns["b"]])
    assert homogeneity_test(columns).statistic == homogeneity_test(stacked).statistic
    assert homogeneity_test(x, ["a"] * 300 + [None] * 130 + ["b"] * 300).n_windows == 599
    interleaved = stacked.swaplevel().sort_index()
    assert homogeneity_test(interleaved, 2).statistic == homogeneity_test(stacked, 2).statistic


def test_small_expected_counts_warn():
    x = series(50)
    frame = windows([x.tolist()], 3)
    tables = [pd.crosstab(part[1], part[3]) for _, part in frame.groupby(2)]
    cells = np.concatenate([scipy_stats.contingency.expected_freq(t).ravel() for t in tables])
    message = f"Of {len(cells)} .* {sum(cells < 5)} are below 5 and {sum(cells < 1)} below 1"
    with pytest.warns(DataWarning, match=message):
        order_test(x)
    for run in [
        lambda: homogeneity_test(x, 2),
        lambda: transition_test(Q, x),
        lambda: likelihood_ratio_test(MarkovChain(1), MarkovChain(2), x),
        lambda: likelihood_ratio_test(BiCNAR(1), BiCNAR(4), x),
    ]:
        with pytest.warns(DataWarning, match="unreliable"):
            run()
    with pytest.warns(DataWarning, match="no degree of freedom"):
        assert order_test(["a"] * 20).pvalue == 1


def test_shuffles_match_fishers_exact_test():
    """A table with equal margins, where both tests rank the outcomes alike."""
    X = stack_sequences(["aa", "bb"] * 6 + ["ab", "ba"] * 2)
    result = order_test(X, order=0, n_resamples=2000, random_state=0)
    exact = scipy_stats.fisher_exact([[6, 2], [2, 6]]).pvalue
    assert result.pvalue == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 2000))
    x, options = series(60), {"n_resamples": 50, "random_state": 0}
    ratio = likelihood_ratio_test(MarkovChain(), MarkovChain(2), x, method="bootstrap", **options)
    assert tuple(ratio) == tuple(order_test(x, statistic="likelihood_ratio", **options))


def test_transition_test_matches_scipy():
    x = series(missing=0.1)
    counts = MarkovChain().fit(x).counts_
    expected = scipy_stats.chisquare(counts.ravel(), (counts.sum(1)[:, None] * Q).ravel(), ddof=2)
    assert tuple(transition_test(Q, x)) == pytest.approx(tuple(expected))
    text = pd.Series(x).map({0: "z", 1: "y", 2: "x"})
    named = pd.DataFrame(Q, list("zyx"), list("zyx"))
    for result in [transition_test(named, text), transition_test(Q, text, states=list("zyx"))]:
        assert result.statistic == pytest.approx(expected.statistic)


def test_transition_test_of_a_mixture_uses_its_full_table():
    model = MTD.from_params([0.7, 0.3], Q)
    x = model.sample(3000, random_state=0)
    table = (0.7 * Q[None] + 0.3 * Q[:, None]).reshape(9, 3)
    assert tuple(transition_test(model, x)) == pytest.approx(tuple(transition_test(table, x)))


def test_forbidden_transitions():
    null = [[0.5, 0.5], [1.0, 0.0]]
    assert transition_test(null, MarkovChain.from_params(null).sample(200, random_state=0)).df == 1
    assert tuple(transition_test(null, coin(200))) == (np.inf, 0)
    stated = MarkovChain.from_params(null)
    assert tuple(likelihood_ratio_test(stated, MarkovChain(), coin(200))) == (np.inf, 0)


def test_likelihood_ratio_on_common_windows():
    x = series(missing=0.1)
    expected = order_test(x, 1, 2, statistic="likelihood_ratio")
    for null in [MarkovChain(), MarkovChain().fit(series(seed=5))]:
        result = likelihood_ratio_test(null, MarkovChain(2), x)
        assert (*result, result.df) == pytest.approx((*expected, expected.df))
    expected = transition_test(Q, x, statistic="likelihood_ratio")
    result = likelihood_ratio_test(MarkovChain.from_params(Q), MarkovChain(), x)
    assert (*result, result.df) == pytest.approx((*expected, 6))
    frozen = FrozenEstimator(MarkovChain().fit(x))
    assert likelihood_ratio_test(frozen, MarkovChain(), x).statistic == pytest.approx(0, abs=1e-9)


def test_likelihood_ratio_of_published_fits(read_data):
    """Berchtold and Raftery (2002), Table 2: log L is -413.304 and -393.397."""
    wind = read_data("koeberg_wind")[12:]
    result = likelihood_ratio_test(MarkovChain(), MTD(2), wind, n_resamples=19, random_state=0)
    assert result.statistic == pytest.approx(2 * (413.304 - 393.397), abs=2e-3)
    assert result.pvalue == 1 / 20


def test_likelihood_ratio_of_a_covariate_matches_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    X = pd.DataFrame({"x": coin(400), "heat": np.random.default_rng(1).normal(size=400)})
    X.loc[::17, "heat"] = np.nan
    rows = sm.add_constant(X.assign(lag=X["x"].shift()).dropna())
    terms = ["const", "lag"], ["const", "lag", "heat"]
    small, large = (sm.Logit(rows["x"], rows[each]).fit(disp=0).llf for each in terms)
    result = likelihood_ratio_test(BiCNAR(), BiCNAR(exog="heat"), X)
    assert (result.statistic, result.df) == pytest.approx((2 * (large - small), 1))
    assert result.method == "asymptotic"


@pytest.mark.parametrize(
    ("null", "alternative", "method"),
    [
        (BinaryMarkovChain(p=0.5), BinaryMarkovChain(), "asymptotic"),
        (MarkovChain(), MCsr(lags=(1, 3)), "asymptotic"),
        (BiCNAR(2), MarkovChain(2), "asymptotic"),
        (MarkovChain(), MCsr(lags=(2, 3)), "bootstrap"),
        (MarkovChain(), MCsr(max_order=3), "bootstrap"),
        (MarkovChain(), VLMC(3), "bootstrap"),
        (BiCNAR(1), BiCNAR(2, link="probit"), "bootstrap"),
        (CountCNAR(1), CountCNAR(2), "asymptotic"),
        (CountCNAR(), CountCNAR(family="negative_binomial"), "bootstrap"),
        (SpatioTemporalCNAR(1), SpatioTemporalCNAR(2), "asymptotic"),
        (MTD(1), MTD(2), "bootstrap"),
        (JacobsLewis(1), JacobsLewis(2), "bootstrap"),
        (MarkovChain(0), MarkovRenewal(), "bootstrap"),
        (MarkovChain(), Seasonal(MarkovChain()), "bootstrap"),
    ],
    ids=repr,
)
def test_the_chi_square_law_is_used_only_where_it_holds(null, alternative, method):
    x = pd.Series(coin(800), pd.date_range("2000", periods=800))
    assert likelihood_ratio_test(null, alternative, x, n_resamples=3).method == method


def test_pit_lies_within_the_step_and_ignores_later_rows():
    model, x = MarkovChain.from_params(Q), series(200, missing=0.1)
    u, cdf = randomized_pit(model, x, 0), model.predict_proba(x).cumsum(axis=1)
    known = ~np.isnan(x)
    assert np.array_equal(np.isnan(u), ~known)
    assert np.array_equal((u[:, None] > cdf).sum(axis=1)[known], x[known])
    X = pd.DataFrame({"a": x, "b": x[::-1]}, pd.date_range("2000", periods=200))
    np.testing.assert_equal(randomized_pit(model, X, 0)[:50], randomized_pit(model, X[:50], 0))


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: order_test(coin(50), 2, 2), "against must be"),
        (lambda: order_test([0, 1]), "run of at least 3"),
        (lambda: spell_lengths([None, None]), "All of X is missing"),
        (lambda: homogeneity_test(coin(50)), "Only one group"),
        (lambda: homogeneity_test(coin(50), "year"), "needs dates"),
        (lambda: homogeneity_test(coin(50), [0, 1]), "each of the 50 rows"),
        (lambda: homogeneity_test(pd.Series(coin(9)), pd.Series(coin(9))[::-1]), "indexes"),
        (lambda: transition_test(Q, list("abab")), "3 states but X shows 2"),
        (lambda: transition_test(MarkovChain(), coin(50)), "from_params"),
        (lambda: transition_test_power(Q, Q, 0), "n_windows"),
        (lambda: transition_test_power([[0.5, 0.5], [1, 0]], [[0.5, 0.5]] * 2, 9), "forbids"),
        (lambda: likelihood_ratio_test(MarkovChain(2), MarkovChain(), coin(99)), "smaller model"),
        (lambda: likelihood_ratio_test(Q, MarkovChain(), coin(50)), "skmarkov model"),
        (
            lambda: likelihood_ratio_test(
                BinaryMarkovChain(), MarkovRenewal(threshold=1), series()
            ),
            "read X differently",
        ),
    ],
)
def test_mistakes(run, message):
    with pytest.raises(ValueError, match=message):
        run()


@few_counts
def test_a_label_that_the_null_lacks_is_not_dropped():
    with pytest.raises(ValueError, match="Row 2 of X"):
        transition_test(MarkovChain.from_params(Q), [0, 1, 7, 2, 0])
