import numpy as np
import pytest

from rtsleep import Scorer
from rtsleep.features.vigilance import FEWEST_EPOCHS, MOST_EPOCHS, Vigilance, spectral_entropy
from rtsleep.signal.synthetic import synthetic_eeg


def test_entropy_tells_a_tone_from_noise_and_ignores_size_and_a_brief_artefact():
    noise = np.random.default_rng(0).normal(size=3000)
    jolted = 50 * noise + 5000 * np.exp(-(((np.arange(3000) - 900) / 10) ** 2))
    assert spectral_entropy(np.sin(0.6 * np.arange(3000))) < 0.3 < 0.97 < spectral_entropy(noise)
    assert spectral_entropy(jolted) == pytest.approx(spectral_entropy(noise), abs=0.01)


def test_it_is_a_percentile_of_the_last_day_and_needs_ten_minutes():
    vigilance = Vigilance()
    assert [vigilance.rank(n) for n in range(FEWEST_EPOCHS)] == [None] * FEWEST_EPOCHS
    assert [vigilance.rank(value) for value in (4.5, 99, -1)] == [25, 100, 0]
    for _ in range(MOST_EPOCHS):
        vigilance.rank(200)
    assert (vigilance.rank(150), vigilance.rank(200)) == (0, 50)


@pytest.mark.parametrize("model", ["default", "jain2021"])
def test_it_is_higher_awake_than_in_deep_sleep_with_any_model(model):
    night = synthetic_eeg([("N3", 7), ("N2", 7), ("W", 7), ("N3", 2), ("W", 2)], 100)
    scores = Scorer(100, model).push(np.concatenate([night, np.zeros(3000)]))
    assert scores[22].vigilance < 30 < scores[24].vigilance
    assert (scores[0].vigilance, scores[-1].entropy) == (None, None)


def test_it_goes_on_from_earlier_epochs():
    (scorer := Scorer(100)).remember([0.1] * FEWEST_EPOCHS)
    assert scorer.push(synthetic_eeg([("W", 1)], 100))[0].vigilance == 100
