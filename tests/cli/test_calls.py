"""Help, `tharsis config`, and calls that go wrong."""

import os

import pytest
import yaml


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("", 2, "a command is needed"),
        ("rnu x", 2, "`tharsis run`"),
        (".", 2, "`tharsis run .`"),
        ("run", 2, "INPUT is required"),
        ("run x --thread 2", 2, "'--threads'"),
        ("run x --threads two", 2, "--threads cannot be 'two'"),
        ("run x --threads=-1", 2, "--threads cannot be '-1'"),
        ("run x -n 0", 2, "--n-scans cannot be '0'"),
        ("run x -j 99999999999", 2, "--jump cannot be"),
        ("run x --out", 2, "--out"),
        ("run x --out a --out b", 2, "--out"),
        ("run x --set spline.order", 2, "KEY=VALUE"),
        ("run x --set spline.ordre=3", 2, "'spline.order'"),
        ("run x --set spline.order=9", 2, "2 to 4"),
        ("run x --set scan.min_range=50 --set scan.max_range=20", 2, "less than"),
        ("run x --preset papre", 2, "default or paper"),
        ("demo --level --no-imu", 2, "needs the IMU"),
        ("demo --imu-rate --no-imu", 2, "needs the IMU"),
        ("demo --level --localize a.tmap", 2, "made with --level"),
        ("demo --view", 2, "pip install"),
        ("eval a", 2, "TRUTH is required"),
        ("eval a b c", 2, "'c'"),
        ("run missing", 1, "missing"),
        ("run .", 1, ""),
        ("info missing", 1, "missing"),
        ("eval missing b", 1, "missing"),
        ("run x --config missing.yaml", 1, "missing.yaml"),
    ],
)
def test_a_mistake_gets_one_line_and_its_exit_code(command, tmp_path, words, code, message):
    result = command(*words.split(), code=code)
    [line] = result.stderr.splitlines()
    assert line.startswith("error: ") and message in line
    assert not result.stdout and not os.listdir(tmp_path)


def test_a_line_break_in_a_name_does_not_break_the_error(command):
    assert len(command("run", "a\nb", code=1).stderr.splitlines()) == 1


def test_help_goes_to_standard_output(command):
    assert all(verb in command("--help").stdout for verb in ("run", "info", "eval", "config", "demo"))
    assert "--base-frame" in command("run", "--help").stdout
    assert command("--version").stdout.startswith("tharsis ")


@pytest.mark.parametrize("verb", ["", "run", "batch", "info", "eval", "config", "demo"])
def test_help_ends_with_examples_whose_flags_exist(command, verb):
    examples = command(*verb.split(), "--help").stdout.split("Examples:\n")[1].strip().splitlines()
    for name, used, *words in map(str.split, examples):
        options = command(used, "--help").stdout.split("Examples:")[0]
        assert name == "tharsis" and verb in ("", used)
        assert all(word in options for word in words if word.startswith("-"))


def test_output_that_cannot_be_written_is_a_failure(command):
    with open("/dev/full", "w") as full:
        assert "standard output" in command("config", code=1, stdout=full).stderr


def test_later_sources_of_options_win(command, tmp_path):
    (tmp_path / "my.yaml").write_text("map: {levels: 2, keyframes: 7}\n")
    words = [
        "--no-imu",
        "--set",
        "imu.mode=tight",
        "--set",
        "map.keyframes = 8",
        "--config",
        "my.yaml",
        "--preset",
        "paper",
    ]
    config = yaml.safe_load(command("config", *words).stdout)
    assert config["version"] == 1
    assert config["imu"]["mode"] == "off"
    assert [config["map"][key] for key in ("storage", "levels", "keyframes")] == ["lattice", 2, 8]


def test_info_describes_a_folder(command, hall):
    output = command("info", hall).stdout
    assert "80" in output and "time" in output
