#include "run/scan_reader.hpp"

#include <algorithm>

namespace tharsis {

ScanReader::ScanReader(Recording& recording, std::size_t max_scans, bool ahead)
    : recording_(recording), max_scans_(max_scans) {
  if (ahead) thread_ = std::thread([this] { read_ahead(); });
}

ScanReader::~ScanReader() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  changed_.notify_all();
  thread_.join();
}

Reading& ScanReader::next() {
  if (!thread_.joinable()) {
    read(ring_.front());
    return ring_.front();
  }
  std::unique_lock lock(mutex_);
  const std::size_t index = asked_++;
  changed_.notify_all();
  changed_.wait(lock, [&] { return filled_ > index || error_; });
  if (filled_ <= index) std::rethrow_exception(error_);
  return ring_[index % ring_.size()];
}

void ScanReader::read(Reading& reading) {
  reading.end = (max_scans_ != 0 && scans_ == max_scans_) || !recording_.next(reading.measurements);
  reading.warnings = recording_.take_warnings();
  if (reading.end) return;
  reading.point_times = recording_.point_times();

  const auto share_of = [done = static_cast<double>(++scans_)](std::size_t total) {
    return done / std::max(done, static_cast<double>(total));
  };
  const std::optional<std::size_t> total = recording_.info().scans;
  reading.progress = total ? share_of(*total) : recording_.progress();
  if (max_scans_ != 0) reading.progress = std::max(reading.progress.value_or(0), share_of(max_scans_));
}

void ScanReader::read_ahead() {
  try {
    for (std::size_t index = 0;; ++index) {
      {
        // The caller still holds the reading that it asked for last.
        std::unique_lock lock(mutex_);
        changed_.wait(lock, [&] { return closing_ || index + 1 < asked_ + ring_.size(); });
        if (closing_) return;
      }
      Reading& reading = ring_[index % ring_.size()];
      read(reading);
      const std::lock_guard lock(mutex_);
      ++filled_;
      changed_.notify_all();
      if (reading.end) return;
    }
  } catch (...) {
    const std::lock_guard lock(mutex_);
    error_ = std::current_exception();
    changed_.notify_all();
  }
}

}  // namespace tharsis
