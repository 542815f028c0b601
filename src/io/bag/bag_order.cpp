#include "io/bag/bag_order.hpp"

#include <algorithm>
#include <array>

#include "io/bag/bag_set.hpp"
#include "io/bag/messages.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

using Entries = std::vector<BagOrder::Entry>;

bool has_disorder(const BagSet& set) {
  std::map<std::string, std::int64_t> reached_ns;
  for (const BagSet::File& file : set.files) {
    if (file.disordered) return true;
    std::map<std::string, std::int64_t> before_ns = reached_ns;
    for (const Topic& topic : file.topics) {
      if (!is_series(topic)) continue;
      if (before_ns.contains(topic.name) && topic.first_ns < before_ns[topic.name]) return true;
      reached_ns[topic.name] = std::max(reached_ns[topic.name], topic.last_ns);
    }
  }
  return false;
}

BagOrder index_messages(const BagSet& set, Warnings& warnings) {
  BagOrder order;
  for (std::size_t file = 0; file < set.files.size(); ++file) {
    naming(set.files[file].path, [&] {
      std::map<const Topic*, std::uint32_t> sources;
      for (const auto reader = open_bag_file(set.files[file].path, warnings); reader->next();) {
        const auto [source, is_new] = sources.emplace(&reader->topic(), order.sources.size());
        if (is_new) order.sources.push_back({reader->topic(), file});
        check_limit(order.entries.size() + 1, kMaxSortedMessages, "a bag that is out of order", "messages");
        order.entries.push_back({reader->log_ns(), reader->place().block, reader->place().offset, source->second});
      }
    });
  }
  return order;
}

/// For each source, the index of its topic in the set.
std::vector<std::size_t> topic_indices(const BagSet& set, const BagOrder& order) {
  std::map<std::pair<std::string, std::string>, std::size_t> by_name;
  for (const Topic& topic : set.topics) by_name.emplace(std::pair(topic.name, topic.type), by_name.size());
  std::vector<std::size_t> indices;
  for (const auto& source : order.sources) indices.push_back(by_name[{source.topic.name, source.topic.type}]);
  return indices;
}

/// How many steps from message to message are far from their topic's usual one: of the clouds, and of the others.
std::array<std::size_t, 2> roughness(const BagSet& set, const Entries& entries, std::span<const std::size_t> topics) {
  std::vector<std::vector<std::int64_t>> steps_ns(set.topics.size());
  std::vector<std::optional<std::int64_t>> last_ns(set.topics.size());
  for (const BagOrder::Entry& entry : entries) {
    const std::size_t topic = topics[entry.source];
    if (last_ns[topic]) steps_ns[topic].push_back(entry.log_ns - *last_ns[topic]);
    last_ns[topic] = entry.log_ns;
  }
  std::array<std::size_t, 2> rough{};
  for (std::size_t topic = 0; topic < set.topics.size(); ++topic) {
    std::vector<std::int64_t>& steps = steps_ns[topic];
    if (steps.empty() || !is_series(set.topics[topic])) continue;
    const auto middle = steps.begin() + std::ssize(steps) / 2;
    std::nth_element(steps.begin(), middle, steps.end());
    const std::int64_t usual_ns = *middle;
    rough[kind_of(set.topics[topic]) == MessageKind::kCloud ? 0 : 1] +=
        std::count_if(steps.begin(), steps.end(), [usual_ns](std::int64_t step_ns) {
          return step_ns <= 0 || step_ns < usual_ns / 2 || step_ns - usual_ns > usual_ns / 2;
        });
  }
  return rough;
}

/// A packed MCAP can go back only by starting again, which is too slow for a large one in great disorder.
bool can_follow(const BagSet& set, const BagOrder& order, Warnings& warnings) {
  std::vector<std::uint64_t> blocks(set.files.size());
  std::vector<std::uint64_t> returns(set.files.size());
  for (const BagOrder::Entry& entry : order.entries) {
    const std::size_t file = order.sources[entry.source].file;
    returns[file] += entry.block < std::exchange(blocks[file], entry.block) ? 1 : 0;
  }
  for (std::size_t i = 0; i < set.files.size(); ++i) {
    const BagSet::File& file = set.files[i];
    if (file.format != "MCAP" || returns[i] <= 8 + 4 * kMaxBlockBytes / file.bytes) continue;
    if (!naming(file.path, [&] { return InputFile(file.path, InputFile::Packing::kUnpackZstd).packed(); })) continue;
    warnings.add(fmt::format("{}: is out of order, and too large to sort while it is packed; unpack it with 'zstd -d'",
                             file.path.string()));
    return false;
  }
  return true;
}

}  // namespace

void order_by_time(BagSet& set, Warnings& warnings) {
  if (!has_disorder(set)) return;
  BagOrder order = index_messages(set, warnings);
  const std::vector<std::size_t> topics = topic_indices(set, order);
  const auto as_written = roughness(set, order.entries, topics);
  std::stable_sort(order.entries.begin(), order.entries.end(),
                   [](const BagOrder::Entry& a, const BagOrder::Entry& b) { return a.log_ns < b.log_ns; });

  std::vector<std::optional<BagOrder::Entry>> last(set.topics.size());
  std::vector<std::uint64_t> repeats(set.topics.size());
  std::optional<std::pair<std::size_t, std::size_t>> twins;
  std::erase_if(order.entries, [&](const BagOrder::Entry& entry) {
    const std::size_t topic = topics[entry.source];
    const std::size_t file = order.sources[entry.source].file;
    const std::size_t last_file = last[topic] ? order.sources[last[topic]->source].file : file;
    if (last_file == file || last[topic]->log_ns != entry.log_ns || !is_series(set.topics[topic])) {
      last[topic] = entry;
      return false;
    }
    ++repeats[topic];
    if (!twins) twins = {file, last_file};
    return true;
  });
  // Times also go back where the recorder's clock was set back. Sorting then shuffles two stretches together, or swaps
  // them and leaves a gap, so it makes nothing smoother.
  if (roughness(set, order.entries, topics) >= as_written || !can_follow(set, order, warnings)) return;

  if (twins) {
    warnings.add(fmt::format("{}: its messages overlap with those of {}, and what both hold is read once",
                             set.files[twins->first].path.string(), set.files[twins->second].path.string()));
  }
  for (std::size_t i = 0; i < set.topics.size(); ++i)
    set.topics[i].messages -= std::min(repeats[i], set.topics[i].messages);
  order.file_ends.resize(set.files.size());
  for (std::size_t i = 0; i < order.entries.size(); ++i)
    order.file_ends[order.sources[order.entries[i].source].file] = i + 1;
  set.order = std::make_shared<const BagOrder>(std::move(order));
}

}  // namespace tharsis::io
