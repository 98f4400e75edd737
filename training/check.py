"""Fits the second check's trees.

Each recording is played through the real detector, with a low alarm threshold and a check that refuses
everything and notes what it saw. So the examples are the very looks that the check gets in use, the later
ones at a signal that it has refused included.
"""

import ctypes
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier

from firstbreak.detection.plans import Records
from firstbreak.detection.second_check import TREES_FILE, SecondCheck, features_of
from firstbreak.detection.settings import DetectionSettings
from firstbreak_kernels import signature, state
from training.nuisances import NUISANCES
from training.records import FOLDS, Corpus, Recording
from training.variations import clipped, in_coda, interrupted, made_up, on_timber, piece, redigitised, varied

_SETTINGS = DetectionSettings(alarm_score=22, trigger_score=12)
SHARES = {
    "small": 0.5,
    "large": 0.3,
    "felt": 0.1,
    "burst": 0.4,
    "earthquake on timber": 0.15,
    "earthquake after a gap": 0.12,
    "earthquake in a coda": 0.08,
    "nuisance after a gap": 0.1,
    "nuisance in a coda": 0.08,
    "sites": 0.2,
    "quiet": 0.06,
    "faults": 0.1,
    "calibrations": 0.06,
    "calibration": 0.16,
    **{kind: 0.04 for kind in NUISANCES if kind != "calibration"},
}
"""How much each kind of example counts in all. The first seven are earthquakes."""
EARTHQUAKES = tuple(SHARES)[:7]
_HASTE = dict.fromkeys(EARTHQUAKES, 1.0) | dict.fromkeys(("calibration", "calibrations"), 1.5)
"""The power by which later looks count less. Only in its first second can a calibration pass for a P wave."""
MADE_UP = 200
"""Of each kind, in each fold."""
_EPISODE_S = 10
_CLEAR_DB = 30.0
"""An onset that is scaled up brings its own noise along."""
_MOST_LOOKS = 20
Trees = list[list[list[float]]]


@dataclass(frozen=True, slots=True)
class Looks:
    """What the check saw of one earthquake or one disturbance."""

    kind: str
    fold: int
    features: NDArray[np.float64]
    weights: NDArray[np.float64]


class _Recorder(SecondCheck):
    def __init__(self) -> None:
        self.seen: list[tuple[float, float, NDArray[np.float64], float]] = []

    def log_odds(self, address: int, from_onset: bool) -> float:
        record = np.frombuffer((ctypes.c_char * state.CHANNEL.itemsize).from_address(address), state.CHANNEL)[
            0
        ]
        onset_s = record["onset_ns"] / 1e9 if from_onset else -np.inf
        features = features_of(address, from_onset)
        self.seen.append((record["newest_ns"] / 1e9, record["alarm_score"], features, onset_s))
        return -np.inf


def _looks(
    kind: str,
    one: Recording,
    network: Records,
    span_s: tuple[float, float] | None,
    is_own_onset: bool = False,
) -> Iterator[Looks]:
    """Within `span_s` of the recording's moment or, without one, for each episode in it.

    With `is_own_onset`, only those at a trigger of that moment.
    """
    one.play(_SETTINGS, network=network, second_check=(recorder := _Recorder()))
    seen = [
        look for *look, onset_s in recorder.seen if not is_own_onset or abs(onset_s - (one.at_s or 0)) < 1
    ]
    if not seen:
        return
    time_s, score, features = map(np.array, zip(*seen, strict=True))
    # The looks that come first, and those that are strong enough to alarm unaided, matter most.
    weights = np.clip(score / DetectionSettings().tuning()["alarm_score"], 0.3, 1.2) ** 2
    if span_s is None:
        parts = np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s) > _EPISODE_S) + 1)
    else:
        after_s = time_s - (one.at_s or 0)
        parts = [np.flatnonzero((span_s[0] <= after_s) & (after_s <= span_s[1]))]
    for part in filter(len, parts):
        if kind in EARTHQUAKES and len(part) > _MOST_LOOKS:
            later = np.linspace(_MOST_LOOKS // 2, len(part) - 1, _MOST_LOOKS // 2).astype(int)
            part = np.r_[part[: _MOST_LOOKS // 2], part[later]]
        early = 1 / (3 + np.arange(len(part))) ** _HASTE.get(kind, 0.5)
        yield Looks(kind, one.fold, features[part], weights[part] * early / early.sum())


def make_looks(corpus: Corpus, network: Records) -> list[Looks]:
    random, noises, looks = np.random.default_rng(1), corpus.noises(), list[Looks]()

    def add(kind: str, one: Recording, span_s: tuple[float, float] | None) -> None:
        looks.extend(_looks(kind, one, network, span_s))

    def singles(wholes: list[Recording]) -> Iterator[Recording]:
        return (one for whole in wholes for one in whole.singly())

    for one in singles(corpus.onsets + corpus.picks):
        if (one.at_s or 0) >= 16:
            add("small", one, (0, 8))
            if one.traces[0].is_vertical:
                add("small", varied(one, noises[one.fold], random), (0, 8))
    for one in singles(corpus.large):
        for each in (one, varied(one, noises[one.fold], random), redigitised(clipped(one, random), random)):
            add("large", each, (-3, 60))
    for one in singles(corpus.felt):
        for each in (one, redigitised(one, random)):
            add("felt", each, (-40, 10))
    for kind in ("faults", "calibrations"):
        for one in singles(getattr(corpus, kind)):
            for each in (one, *(varied(one, noises[one.fold], random) for _ in range(8))):
                add(kind, each, (-2, 30))
    for kind in ("sites", "quiet"):
        for one in singles(getattr(corpus, kind)):
            add(kind, one, None)
            # The slow quiet stations are disturbed mostly by distant earthquakes.
            if one.traces[0].rate_hz >= 100 and one.traces[0].length_s > 300:
                for _ in range(3):
                    add(kind, redigitised(piece(one, 3600, random), random), None)
    for fold in range(FOLDS):
        for kind in (*NUISANCES, "burst"):
            for _ in range(MADE_UP * {"calibration": 3, "burst": 4}.get(kind, 1)):
                add(kind, made_up(kind, noises[fold][random.integers(len(noises[fold]))], random), (0, 30))
    for more in (_looks_after_gaps, _looks_in_codas, _looks_on_timber):
        looks.extend(more(corpus, network))
    return looks


def _looks_on_timber(corpus: Corpus, network: Records) -> Iterator[Looks]:
    random = np.random.default_rng(4)
    for wholes, span_s in ((corpus.onsets[::2], (0, 8)), (corpus.large, (-3, 60)), (corpus.large, (-3, 60))):
        for one in (one for whole in wholes for one in whole.verticals().singly() if (one.at_s or 0) >= 16):
            for each in (on_timber(one, random), on_timber(redigitised(one, random), random)):
                yield from _looks("earthquake on timber", each, network, span_s)


def _looks_in_codas(corpus: Corpus, network: Records) -> Iterator[Looks]:
    """Things fall after an earthquake, and its coda fills the lulls that would give them away."""
    random = np.random.default_rng(3)
    large = [one for whole in corpus.large for one in whole.singly() if (one.at_s or 0) >= 16]
    clear = [one for one in corpus.onsets if float(one.row["snr"]) >= _CLEAR_DB]
    onsets = [
        one for whole in clear + corpus.picks for one in whole.verticals().singly() if (one.at_s or 0) > 1
    ]
    for fold in range(FOLDS):
        shocks = [one for one in onsets if one.fold == fold]
        for one in (one for one in large if one.fold == fold):
            others = {
                "earthquake": shocks[random.integers(len(shocks))],
                "nuisance": str(random.choice(["knocks", "thumps", "footsteps"])),
            }
            for kind, other in others.items():
                if both := in_coda(one, other, random):
                    yield from _looks(f"{kind} in a coda", both, network, (0, 4), is_own_onset=True)


def _looks_after_gaps(corpus: Corpus, network: Records) -> Iterator[Looks]:
    """A signal that began in a gap is at its full size at once, as a calibration is. So both are shown so."""
    random, noises = np.random.default_rng(2), corpus.noises()

    def singles(wholes: list[Recording]) -> list[Recording]:
        return [one for whole in wholes for one in whole.singly() if (one.at_s or 0) >= 16]

    def made(kind: str, count: int) -> list[Recording]:
        return [made_up(kind, own[random.integers(len(own))], random) for own in noises for _ in range(count)]

    def lost(wholes: Iterable[Recording], longest_s: float) -> Iterator[Recording]:
        for one in wholes:
            yield interrupted(one, longest_s * random.uniform(0.2, 1) ** 2, random.uniform(1, 3))

    large, real = singles(corpus.large), singles(corpus.faults + corpus.calibrations)
    earthquakes = [
        *lost(singles([one.verticals() for one in corpus.onsets + corpus.picks]), 4),
        *lost((each for one in large for each in (one, redigitised(one, random))), 15),
        *lost(singles(corpus.felt), 10),
    ]
    nuisances = [
        *lost((varied(one, noises[one.fold], random) for one in real for _ in range(4)), 6),
        *lost((one for kind in NUISANCES for one in made(kind, MADE_UP // 4)), 2),
        *lost(made("calibration", MADE_UP), 6),
        *lost(made("settling", MADE_UP // 2), 0.5),
        *lost((replace(piece(one, 45, random), at_s=30.0) for own in noises for one in own * 20), 4),
    ]
    for kind, recordings in (("earthquake", earthquakes), ("nuisance", nuisances)):
        for one in recordings:
            for seen in _looks(f"{kind} after a gap", one, network, (0, 8)):
                if (blunt := seen.features[:, signature.NAMES.index("blunt")] > 0).any():
                    yield replace(seen, features=seen.features[blunt], weights=seen.weights[blunt])


def fit_trees(looks: list[Looks], without: tuple[str, ...] = (), seed: int = 0) -> Trees:
    """`without` names features to leave out."""
    totals = {kind: sum(one.weights.sum() for one in looks if one.kind == kind) for kind in SHARES}
    features = np.concatenate([one.features for one in looks])
    features[:, [signature.NAMES.index(name) for name in without]] = 0
    weights = np.concatenate([one.weights * SHARES[one.kind] / totals[one.kind] for one in looks])
    labels = np.concatenate([np.full(len(one.weights), one.kind in EARTHQUAKES) for one in looks])
    model = HistGradientBoostingClassifier(
        learning_rate=0.04,  # in larger steps, the figures depend on the seed
        max_iter=660,
        max_leaf_nodes=20,
        min_samples_leaf=80,
        l2_regularization=30,
        max_features=0.25,
        max_bins=63,
        early_stopping=False,
        random_state=seed,
    ).fit(features, labels, weights / weights.mean())
    # scikit-learn has no public way to read these trees, so the copy is checked against its own answers.
    trees: Trees = [[[-1, 0, 0, round(float(model._baseline_prediction.item()), 4)]]]
    for (predictor,) in model._predictors:
        trees.append(
            [
                [-1, 0, 0, round(float(node["value"]), 4)]
                if node["is_leaf"]
                else [
                    int(node["feature_idx"]),
                    int(node["left"]),
                    int(node["right"]),
                    float(f"{node['num_threshold']:.6g}"),
                ]
                for node in predictor.nodes
            ]
        )
    check, some = SecondCheck(trees), features[:: len(features) // 500]
    if np.quantile(np.abs([check.weigh(row) for row in some] - model.decision_function(some)), 0.9) > 0.05:
        raise RuntimeError("the trees were not copied rightly; has scikit-learn changed?")
    return trees


def write(trees: Trees) -> None:
    text = json.dumps({"features": signature.NAMES, "trees": trees}, separators=(",", ":"))
    TREES_FILE.write_text(text.replace("]],", "]],\n") + "\n", encoding="utf-8")
