#pragma once

#include <string>

#include "cli/arguments.hpp"

namespace tharsis::cli {

/// What a command's help ends with. `kHelp` stands for the help of `tharsis` itself.
inline std::string examples(Verb verb) {
  const std::string title = "Examples:\n";
  switch (verb) {
    case Verb::kRun:
      return title +
             "  tharsis run drive.bag\n"
             "  tharsis run drive.mcap -t /ouster/points --base-frame base_link --out results/base\n"
             "  tharsis run drive.bag --loops --cloud site.ply --map site.tmap\n"
             "  tharsis run later.bag --localize site.tmap";
    case Verb::kBatch:
      return title +
             "  tharsis batch fleet/*/*.mcap --out results/fleet\n"
             "  tharsis batch /data/*.bag --out /data/results --loops --map site.tmap --scheduler tcp://HOST:8786";
    case Verb::kInfo:
      return title + "  tharsis info drive.bag\n  tharsis info drive.bag -t /ouster/points --base-frame base_link";
    case Verb::kEval:
      return title + "  tharsis eval results/drive/trajectory.tum truth.tum";
    case Verb::kConfig:
      return title + "  tharsis config --preset paper\n  tharsis config --set scan.min_range=2.5 > robot.yaml";
    case Verb::kDemo:
      return title + "  tharsis demo\n  tharsis demo --loops --cloud square.ply";
    case Verb::kHelp:
      break;
  }
  return title +
         "  tharsis demo\n"
         "  tharsis info drive.bag\n"
         "  tharsis run drive.bag --loops --cloud site.ply\n"
         "  tharsis batch fleet/*.mcap --out results/fleet";
}

}  // namespace tharsis::cli
