#include "cli/command.hpp"

// Ceres may bring in OpenBLAS, which starts a spinning thread per core as it is loaded. Nothing here calls it.
extern "C" [[gnu::weak]] int blas_thread_shutdown_();

int main(int argc, char** argv) {
  if (blas_thread_shutdown_ != nullptr) blas_thread_shutdown_();
  return tharsis::cli::run_command({argv + 1, argv + argc});
}
