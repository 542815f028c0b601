#pragma once

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <set>
#include <string>

#include "sensors/downsample_kernel.hpp"

namespace tharsis {

/// Runs a check once on each kind of vector instructions that both the build and this processor have.
template <class Check>
void on_every_target(const Check& check) {
#ifdef HWY_COMPILE_ONLY_STATIC
  EXPECT_STRCASEEQ(kernel_target_name(), "NEON") << "only the cross build for aarch64 has a single target";
  check();
#else
  std::set<std::string> done;
  for (std::int64_t targets = hwy::SupportedTargets(); targets != 0; targets &= targets - 1) {
    hwy::SetSupportedTargetsForTest(targets);
    hwy::GetChosenTarget().Update(targets);
    if (!done.insert(kernel_target_name()).second) continue;
    SCOPED_TRACE(kernel_target_name());
    check();
  }
  hwy::SetSupportedTargetsForTest(0);
  hwy::GetChosenTarget().Update(hwy::SupportedTargets());
  EXPECT_GE(done.size(), 2) << "no vector target besides the plain one was tried";
#endif
}

}  // namespace tharsis
