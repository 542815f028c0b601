#pragma once

#include <array>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "tharsis/recording.hpp"

namespace tharsis {

/// One step of reading, with all that a run asks the recording, so that one thread alone touches it.
struct Reading {
  /// No scan is left. The warnings still count.
  bool end = false;
  Measurements measurements;
  std::vector<std::string> warnings;
  std::string point_times;
  std::optional<double> progress;
};

/// Reads a recording inline, or a few scans ahead on a thread of its own. Both give the same readings and errors.
class ScanReader {
 public:
  /// `max_scans` of 0 reads all.
  ScanReader(Recording& recording, std::size_t max_scans, bool ahead);
  ~ScanReader();
  ScanReader(const ScanReader&) = delete;
  ScanReader& operator=(const ScanReader&) = delete;

  /// The caller's until the next call. Do not call it again after the end or an error.
  Reading& next();

 private:
  void read(Reading& reading);
  void read_ahead();

  Recording& recording_;
  std::size_t max_scans_;
  std::size_t scans_ = 0;

  /// One is with the caller, and the others even out slow and quick reads.
  std::array<Reading, 3> ring_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t filled_ = 0;
  std::size_t asked_ = 0;
  std::exception_ptr error_;
  bool closing_ = false;
  std::thread thread_;
};

}  // namespace tharsis
