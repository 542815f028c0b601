"""The trials' judge, and a small trial of each kind. benchmarks/run_trials.py runs them all."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))

from trials.catalogue import FAULTS, SCENES, prepare, rules
from trials.judge import judge, misleading


def test_every_trial_has_a_rule_and_a_recording():
    assert {rule.trial for rule in rules()} == SCENES.keys() | FAULTS.keys()


def test_a_jump_misleads_unless_it_is_flagged_and_within_sigma():
    t = np.arange(50) / 10
    truth = np.c_[t, t, np.zeros((50, 5)), np.ones(50)]
    poses = truth + np.outer(t >= 3, [0, 0, 1, 0, 0, 0, 0, 0])
    everywhere = np.ones(50)
    assert misleading(truth, t >= 0, 0.01 * everywhere, truth) == (0, 0)
    assert misleading(poses, t >= 0, 0.1 * everywhere, truth) == (10, 20)
    assert misleading(poses, t != 3, 0.3 * everywhere, truth) == (0, 0)


@pytest.mark.parametrize("name", ["imu-late", "corridor-start", "own-body", "millimetres", "wheels-in-tunnel"])
def test_a_trial_of_each_kind_holds(build_folder, tmp_path, name):
    rule = next(rule for rule in rules() if rule.trial == name)
    assert judge(build_folder / "tharsis", prepare(tmp_path, name, 0), rule, tmp_path / "out")[1] == []
