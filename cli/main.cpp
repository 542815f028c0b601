#include "cli/command.hpp"

int main(int argc, char** argv) { return tharsis::cli::run_command({argv + 1, argv + argc}); }
