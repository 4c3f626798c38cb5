import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, special

from ssimfast import SSIMWarning, ssim, ssim_distance
from ssimfast._samples import sample_pair
from ssimfast.evaluation import agreement, decibels


def curve(x, b1, b2, b3, b4=0.0, b5=0.0):
    return b1 * special.expit(b2 * (x - b3)) + b4 + b5 * x


@pytest.fixture
def study(rng):
    scores = rng.uniform(20, 45, 80)
    return scores, curve(scores, 4, 0.3, 31, 1) + rng.normal(0, 0.3, 80)


def test_rank_correlations_follow_their_definitions_with_ties(rng):
    x = rng.integers(0, 8, 60)
    y = rng.integers(0, 4, 60) - x // 2
    ranks = [[(v < a).sum() + ((v == a).sum() + 1) / 2 for a in v] for v in (x, y)]
    dx, dy = np.sign(x[:, None] - x), np.sign(y[:, None] - y)
    result = agreement(x, y)
    assert result.spearman == pytest.approx(np.corrcoef(ranks)[0, 1], abs=1e-12)
    assert result.kendall == pytest.approx((dx * dy).sum() / np.sqrt((dx**2).sum() * (dy**2).sum()))
    assert result.kendall < 0 < result.pearson


def test_fitted_figures_follow_their_definitions(study, rng):
    x, y = study
    std = rng.uniform(0.05, 0.3, len(x))
    result = agreement(x, y, std)
    predicted = curve(x, *result.parameters)
    np.testing.assert_allclose(result.predict(x), predicted, rtol=1e-12)
    assert result.pearson == pytest.approx(np.corrcoef(predicted, y)[0, 1])
    assert result.rmse == pytest.approx(np.sqrt(np.mean((predicted - y) ** 2)))
    assert 0 < result.outlier_ratio == np.mean(abs(predicted - y) > 2 * std) < 1
    assert agreement(x, y, 0.2).outlier_ratio == np.mean(abs(predicted - y) > 0.4)
    assert agreement(x, y).outlier_ratio is None


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("truth", [(80, 0.4, 33), (-4, 0.9, 27, 5), (30, 0.7, 36, 10, 0.5)])
def test_recovers_a_known_curve(truth, direction):
    x = np.linspace(20, 45, 50)
    result = agreement(direction * x, curve(x, *truth), n_parameters=len(truth))
    between = np.linspace(20, 45, 173)
    np.testing.assert_allclose(result.predict(direction * between), curve(between, *truth), 1e-6)
    assert result.parameters[len(truth) :] == (0,) * (5 - len(truth))


@pytest.mark.parametrize("n_parameters", [4, 5])
@pytest.mark.parametrize("rate", [-300, -5, 5, 300])
def test_reaches_an_exponential_which_is_only_a_limit_of_the_curves(rate, n_parameters):
    x = np.sign(-rate) * np.logspace(-5, 0, 60)
    # On the way to this limit the gradient is the squared error, and the fit stops at 1e-14.
    assert agreement(x, 1 + 4 * np.exp(rate * x), n_parameters=n_parameters).rmse < 1e-7


SHAPES = {
    "line": lambda q: q,
    "ssim": lambda q: 1 - 10 ** (-3 * q),
    "mse": lambda q: 10 ** (5 - 5 * q),
    "steep": lambda q: np.tan(3 * (q - 0.5)),
    "wild value": lambda q: np.where(q == q.max(), 1e6, q),
}


@pytest.mark.parametrize("n_parameters", [3, 4, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_fit_is_as_good_as_many_starts_of_a_general_optimiser(shape, n_parameters, rng):
    quality = rng.uniform(0, 1, 120)
    x, y = SHAPES[shape](quality), 1 + 4 * quality + rng.normal(0, 0.2, 120)
    spread = np.subtract(*np.percentile(x, [75, 25]))
    best = np.inf
    for slope, share in itertools.product([-4, -1, 1, 4], [0.2, 0.5, 0.8]):
        start = [5, slope / spread, np.quantile(x, share), 0, 0][:n_parameters]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = optimize.leastsq(lambda b: curve(x, *b) - y, start)[0]
        best = min(best, np.sqrt(np.mean((curve(x, *found) - y) ** 2)))
    assert agreement(x, y, n_parameters=n_parameters).rmse <= best * (1 + 1e-5)


@settings(max_examples=12)
@given(
    gain=st.sampled_from([-1e150, -3.0, 1e-150, 1e-4, 7e5]),
    offset=st.floats(-1e4, 1e4),
    unit=st.sampled_from([-1.0, 1e-100, 20.0]),
)
def test_units_and_order_do_not_matter(gain, offset, unit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y = np.tanh(x) + rng.normal(0, 0.1, 40)
    order = rng.permutation(40)
    plain = agreement(x, y, n_parameters=4)
    moved = agreement(gain * (x[order] + offset), unit * y[order], n_parameters=4)
    assert moved.pearson == pytest.approx(plain.pearson, abs=1e-9)
    assert moved.rmse / abs(unit) == pytest.approx(plain.rmse, rel=1e-8)
    assert moved.spearman == pytest.approx(plain.spearman * np.sign(gain) * np.sign(unit))


def test_more_parameters_never_fit_worse(study):
    three, four, five = (agreement(*study, n_parameters=n).rmse for n in (3, 4, 5))
    assert three >= four >= five


def test_large_study_is_fitted_on_every_stimulus(rng):
    x = rng.normal(size=20_000)
    y = curve(x, 4, 2, 0.3, 1) + rng.normal(0, 0.5, x.size)
    expected = optimize.curve_fit(curve, x, y, [4, 2, 0.3, 1])[0]
    np.testing.assert_allclose(agreement(x, y, n_parameters=4).parameters[:4], expected, 1e-5)


def test_two_distinct_scores_predict_their_group_means():
    result = agreement([0, 0, 0, 1, 1, 1], [1, 2, 3, 5, 6, 10])
    np.testing.assert_allclose(result.predict([0, 1]), [2, 7], atol=1e-6)


def test_a_measure_that_predicts_nothing_has_no_correlation():
    result = agreement([0, 0, 0, 1, 1, 1], [1, 2, 3, 3, 2, 1])
    assert result.pearson == 0
    assert result.rmse == pytest.approx(np.std([1, 2, 3]))


def test_missing_values_are_left_out_only_on_request(study):
    x, y = study
    holed_x, holed_y, std = x.copy(), y.copy(), np.full(80, 0.2)
    holed_x[0] = holed_y[1] = std[2] = np.nan
    expected = agreement(x[3:], y[3:], 0.2)
    assert expected.n_samples == 77
    assert agreement(holed_x, holed_y, std, nan_policy="omit") == expected
    assert agreement(*map(np.ma.masked_invalid, (holed_x, holed_y, std))) == expected
    assert np.isnan(holed_x).sum() == 1
    with pytest.raises(ValueError, match=r"opinions holds NaN at index 1.*omit"):
        agreement(x, holed_y)


SIX = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((SIX, SIX[:5]), {}, ValueError, "same length, not 6 and 5"),
        ((SIX, SIX, [1, 2]), {}, ValueError, "opinion_std must have the same length"),
        ((SIX, SIX, -1), {}, ValueError, "must not be negative"),
        (([SIX], [SIX]), {}, ValueError, r"shape \(1, 6\)"),
        ((3, 4), {}, ValueError, "one number for each stimulus"),
        (([], []), {}, ValueError, "empty"),
        ((SIX[:5], SIX[:5]), {}, ValueError, "at least 6 stimuli.*fewer parameters"),
        (([np.nan] * 6, SIX), {"nan_policy": "omit"}, ValueError, "at least 6 stimuli, not 0"),
        (([1] * 6, SIX), {}, ValueError, "scores are all equal"),
        ((SIX, [1] * 6), {}, ValueError, "opinions are all equal"),
        (([*SIX[:5], np.inf], SIX), {"nan_policy": "omit"}, ValueError, "infinite at index 5"),
        ((list("abcdef"), SIX), {}, TypeError, "real numbers"),
        ((SIX, SIX), {"n_parameters": 2}, ValueError, "3, 4 or 5"),
        ((SIX, SIX), {"nan_policy": "drop"}, ValueError, "raise, omit"),
    ],
)
def test_mistakes_are_named(arguments, options, error, message):
    with pytest.raises(error, match=message):
        agreement(*arguments, **options)


def test_decibels():
    np.testing.assert_allclose(decibels([[0.9, 0.999], [0, -1]]), [[10, 30], [0, -3.0103]], 1e-6)
    assert decibels(1) == decibels(np.float32(1.0000001)) == np.inf
    assert np.isnan(decibels(np.nan))
    assert type(decibels(0.5)) is float
    with pytest.raises(ValueError, match="at most 1"):
        decibels([np.nan, 93.0])


def test_the_metric_follows_the_root_of_the_index(rng):
    """Section 2.4.1 of the thesis, in small; its lower correlation was 0.9986."""
    image = sample_pair()[0].astype(float)
    copies = []
    for strength in np.linspace(0.1, 1, 8):
        copies += [
            image + rng.normal(0, 30 * strength, image.shape),
            ndimage.gaussian_filter(image, 4 * strength),
            np.round(image / (50 * strength)) * (50 * strength),
            image + 25 * strength,
        ]
    pair = np.broadcast_arrays(image, np.clip(copies, 0, 255))
    options = {"batch_axis": 0, "data_range": 255, "convention": "wang2004-downsampled"}
    distances, roots = ssim_distance(*pair, **options), np.sqrt(1 - ssim(*pair, **options))
    assert (distances >= roots).all()
    assert np.corrcoef(distances, roots)[0, 1] > 0.9986


def read_table(folder, name):
    return np.genfromtxt(folder / "opinion" / name, delimiter=",", names=True)


def test_live_figures_of_the_thesis(reference_data):
    table = read_table(reference_data, "live_dmos_ssim.csv")
    result = agreement(decibels(table["ssim"]), table["dmos"])
    assert (round(result.spearman, 4), round(result.kendall, 4)) == (-0.8999, -0.7183)
    assert (round(result.pearson, 3), round(result.rmse, 2)) == (0.905, 6.84)


@pytest.mark.parametrize(
    ("measure", "expected"), [("ssim", (0.8794, 0.6939)), ("psnr", (0.6132, 0.4443))]
)
def test_toyama_figures(reference_data, measure, expected):
    table = read_table(reference_data, "toyama_mos_metrics.csv")
    result = agreement(table[measure], table["mos"], table["sd"])
    assert (round(result.spearman, 4), round(result.kendall, 4)) == expected


def test_a_flattering_fit_warns_and_the_advice_works():
    scores, opinions = [1, 2, 3, 4, 5, 6], [2, 1, 5, 3, 4, 1]
    with pytest.warns(SSIMWarning, match="too few.*not monotonic.*n_parameters=3.*monotonic=True"):
        free = agreement(scores, opinions)
    with warnings.catch_warnings(action="error"):
        assert agreement(scores, opinions, n_parameters=3, monotonic=True).pearson < free.pearson


def test_the_monotonic_fit_matches_a_constrained_optimiser(rng):
    x = np.linspace(0, 1, 40)
    y = 3 / (1 + np.exp(-20 * (x - 0.5))) - 1.5 * x + rng.normal(0, 0.05, x.size)

    def errors(b):  # every rising curve with a rising step
        return b[0] / (1 + np.exp(-b[1] * (x - b[2]))) + b[3] + b[4] * x - y

    best = optimize.least_squares(errors, [2, 20, 0.5, 0, 0.1], bounds=([0, 0, 0, -9, 0], 99))
    for sign in (1, -1):
        result = agreement(x, sign * y, monotonic=True)
        assert (sign * np.diff(result.predict(np.linspace(-1, 2, 300))) >= -1e-12).all()
        assert result.rmse == pytest.approx(np.sqrt(np.mean(best.fun**2)), rel=1e-4)
