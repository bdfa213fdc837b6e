"""The thresholds' false alarms on fresh Gaussian features."""

from tests.support.measures import false_alarms


def table():
    yield (
        "Gaussian windows, features",
        "SOM, 5 %",
        "GMM, 5 %",
        "Index, 1 % of runs",
        "The same after cleaning",
    )
    for n_windows, n_features in ((60, 5), (240, 10), (600, 20)):
        yield (
            f"{n_windows}, {n_features}",
            *(f"{share:.1%}" for share in false_alarms(n_windows, n_features, 20)),
        )
