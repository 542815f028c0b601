// A user's program that touches all of the C++ interface of version 0.1.0.
#include <iostream>

#include "program.hpp"

int main(int count, char** words) {
  if (count != 3) {
    std::cerr << "usage: release_program TESTS_FOLDER SCRATCH_FOLDER\n";
    return 2;
  }
  const std::filesystem::path scratch = words[2];
  try {
    std::filesystem::remove_all(scratch);
    std::filesystem::create_directories(scratch);
    release::use_odometry();
    release::use_mapping(words[1], scratch);
    release::use_runs(words[1], scratch);
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
  return 0;
}
