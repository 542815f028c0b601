"""launcher.py PACKAGE FILE NAME:=VALUE...: `ros2 launch`, as far as our launch file needs it.

ROS 2's `launch` is in neither PyPI nor Debian. This finds the file and the executables through the real ament index,
builds their command lines as launch_ros does, and becomes the node. With --print it lists them as JSON instead.
"""

import json
import os
import runpy
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory

given = dict(word.split(":=", 1) for word in sys.argv[3:] if word != "--print")
declared = set()


def declare(name, *, default_value, description):
    declared.add(name)
    given.setdefault(name, default_value)


def parameter_file(node, values):
    if isinstance(values, str):
        return values
    with tempfile.NamedTemporaryFile("w", dir=".", suffix=".yaml", delete=False) as file:
        yaml.safe_dump({node: {"ros__parameters": values}}, file)
    return file.name


def node(*, package, executable, name=None, namespace=None, output="log", condition=True, **lists):
    assert set(lists) <= {"arguments", "parameters", "remappings"}
    if not condition:
        return None
    full_name = "/**" if name is None or namespace is None else f"{namespace}/{name}"
    words = [*lists.get("arguments", ()), "--ros-args", *(["-r", f"__node:={name}"] if name else [])]
    for values in lists.get("parameters", ()):
        words += ["--params-file", parameter_file(full_name, values)]
    for source, target in lists.get("remappings", ()):
        words += ["-r", f"{source}:={target}"]
    return [package, executable, *words]


def typed(text, *, value_type):
    value = text if value_type is str else yaml.safe_load(text)
    assert isinstance(value, value_type)
    return value


MODULES = {
    "launch.actions": {"DeclareLaunchArgument": declare, "OpaqueFunction": lambda *, function: function},
    "launch.conditions": {"IfCondition": lambda text: typed(text, value_type=bool)},
    "launch.launch_context": {"LaunchContext": SimpleNamespace},
    "launch.launch_description": {"LaunchDescription": list},
    "launch.substitutions": {"LaunchConfiguration": given.__getitem__},
    "launch_ros.actions": {"Node": node},
    "launch_ros.parameter_descriptions": {"ParameterValue": typed},
}
sys.modules.update({name: SimpleNamespace(**members) for name, members in MODULES.items()})

[path] = Path(get_package_share_directory(sys.argv[1])).rglob(sys.argv[2])
[function] = filter(None, runpy.run_path(path)["generate_launch_description"]())
assert set(given) == declared
lines = list(filter(None, function(SimpleNamespace(launch_configurations=given))))
if "--print" in sys.argv:
    print(json.dumps(lines))
else:
    [(package, executable, *words)] = lines
    program = Path(get_package_prefix(package)) / "lib" / package / executable
    os.execv(program, [program, *words])
