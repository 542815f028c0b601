#include <algorithm>

#include "io/bag/bag_set.hpp"
#include "io/decompress.hpp"
#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {

bool BagCursor::next() { return set_.order ? next_in_order() : next_as_written(); }

bool BagCursor::next_as_written() {
  for (; file_ < set_.files.size(); ++file_) {
    const BagSet::File& file = set_.files[file_];
    if (!readers_.contains(file_) && std::none_of(file.topics.begin(), file.topics.end(), wanted_)) continue;
    const bool found = naming(file.path, [&] {
      for (BagReader& current = reader(); current.next();) {
        topic_ = &current.topic();
        log_ns_ = current.log_ns();
        if (wanted_(*topic_)) return true;
      }
      return false;
    });
    if (found) return true;
    readers_.clear();
  }
  return false;
}

bool BagCursor::next_in_order() {
  const BagOrder& order = *set_.order;
  std::erase_if(readers_, [&](const auto& open) { return order.file_ends[open.first] <= entries_passed_; });
  while (entries_passed_ < order.entries.size()) {
    const BagOrder::Entry& entry = order.entries[entries_passed_++];
    topic_ = &order.sources[entry.source].topic;
    file_ = order.sources[entry.source].file;
    log_ns_ = entry.log_ns;
    if (wanted_(*topic_)) return true;
  }
  return false;
}

BagReader& BagCursor::reader() {
  if (!readers_.contains(file_)) readers_.emplace(file_, open_bag_file(path(), warnings_));
  return *readers_.at(file_);
}

double BagCursor::progress() const {
  if (set_.order) return static_cast<double>(entries_passed_) / static_cast<double>(set_.order->entries.size());
  double passed = 0;
  double total = 0;
  for (std::size_t i = 0; i < set_.files.size(); ++i) {
    const auto bytes = static_cast<double>(set_.files[i].bytes);
    passed += i < file_ ? bytes : readers_.contains(i) ? bytes * readers_.at(i)->progress() : 0;
    total += bytes;
  }
  return passed / total;
}

std::string_view BagCursor::data() {
  const BagOrder::Entry* entry = set_.order ? &set_.order->entries[entries_passed_ - 1] : nullptr;
  const std::string_view bytes = entry != nullptr ? reader().data_at({entry->block, entry->offset}) : reader().data();
  // No CDR message starts like zstd, so compression by message shows without metadata.yaml.
  if (topic().encoding != "cdr" || !bytes.starts_with(kZstdMagic)) return bytes;
  const Unpacked message = unpack(Codec::kZstd, bytes, kMaxBlockBytes, unpacked_);
  if (message.bytes.size() > kMaxBlockBytes) fail("it unpacks to more than the limit of {} bytes", kMaxBlockBytes);
  if (!message.whole) fail("its zstd compression is damaged");
  return message.bytes;
}

std::string BagCursor::place() const {
  return fmt::format("the message on {} that was recorded at {} s", topic().name, stamp_text(log_ns()));
}

void BagCursor::leave_out(const InputError& error) {
  if (!problems_.emplace(topic().name, error.what()).second) return;
  warnings_.add(fmt::format("{}; such messages are left out", error.what()));
}

std::string BagCursor::problem_of(const Topic& topic) const {
  return problems_.contains(topic.name) ? problems_.at(topic.name) : "";
}

}  // namespace tharsis::io
