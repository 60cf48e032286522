"""Vector autoregressions with normal errors: exact filtering, bridging and draws."""
