#include "io/folder/scan_names.hpp"

#include <algorithm>
#include <map>
#include <numeric>
#include <optional>

#include "io/words.hpp"

namespace tharsis::io {
namespace {

namespace fs = std::filesystem;

/// A decimal number of any length, in a form that compares by value.
struct NameNumber {
  std::size_t whole_digits = 0;
  std::string digits;

  bool operator==(const NameNumber& other) const = default;
  bool operator<(const NameNumber& other) const {
    return whole_digits != other.whole_digits ? whole_digits < other.whole_digits : digits < other.digits;
  }
};

struct ScanName {
  std::string path;
  std::string extension;
  std::vector<NameNumber> numbers;
  std::optional<std::int64_t> stamp_ns;
  /// Digits that follow whole seconds after something other than a point: a fraction, or just a counter.
  std::string tail;
};

void skip_to_digit(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_of("0123456789"), text.size()));
}

bool starts_with_fraction(std::string_view text) { return text.size() > 1 && text[0] == '.' && is_digit(text[1]); }

std::vector<NameNumber> numbers_in(std::string_view stem) {
  std::vector<NameNumber> numbers;
  for (skip_to_digit(stem); !stem.empty(); skip_to_digit(stem)) {
    std::string_view whole = take_digits(stem);
    whole.remove_prefix(std::min(whole.find_first_not_of('0'), whole.size()));
    NameNumber& number = numbers.emplace_back(NameNumber{whole.size(), std::string(whole)});
    if (!starts_with_fraction(stem)) continue;
    stem.remove_prefix(1);
    number.digits += take_digits(stem);
  }
  return numbers;
}

// Takes a number off the front, and returns it if it is a time between the years 2000 and 2100.
std::optional<std::int64_t> take_epoch(std::string_view& text, bool& in_seconds) {
  const std::string_view digits = take_digits(text);
  const auto stamp_ns = parse_stamp(digits);
  in_seconds = stamp_ns == parse_scaled(digits, 9);
  const bool is_epoch = stamp_ns && *stamp_ns >= 946'684'800'000'000'000 && *stamp_ns < 4'102'444'800'000'000'000;
  return is_epoch ? stamp_ns : std::nullopt;
}

void find_stamp(std::string_view stem, ScanName& name) {
  bool in_seconds = true;
  for (skip_to_digit(stem); !stem.empty(); skip_to_digit(stem)) {
    // An epoch time that starts like a date would lie after 2032, and have 16 or 19 digits.
    std::string_view after_digits = stem;
    const std::size_t digits = take_digits(after_digits).size();
    in_seconds = true;
    if (digits != 16 && digits != 19) name.stamp_ns = take_date(stem);
    if (!name.stamp_ns) name.stamp_ns = take_epoch(stem, in_seconds);
    if (name.stamp_ns) break;
  }
  if (!name.stamp_ns || !in_seconds || stem.empty()) return;
  const bool is_decimal = starts_with_fraction(stem);
  if (!is_digit(stem[0])) stem.remove_prefix(1);
  const std::string digits(take_digits(stem));
  if (is_decimal) {
    *name.stamp_ns += parse_scaled("." + digits, 9).value_or(0);
  } else {
    name.tail = digits;
  }
}

// Tails count ms, µs or ns, and need not be padded.
void add_tails(std::vector<ScanName>& names) {
  std::size_t width = 0;
  for (const ScanName& name : names) width = std::max(width, name.tail.size());
  if (width != 3 && width != 6 && width != 9) return;
  for (ScanName& name : names) {
    if (name.stamp_ns) *name.stamp_ns += parse_scaled(name.tail, 9 - static_cast<int>(width)).value_or(0);
  }
}

template <class Belongs>
void keep_if_most(std::vector<ScanName>& names, std::vector<std::string>& strays, Belongs belongs) {
  if (2 * std::count_if(names.begin(), names.end(), belongs) <= std::ssize(names)) return;
  for (const ScanName& name : names) {
    if (!belongs(name)) strays.push_back(fs::path(name.path).filename().string());
  }
  std::erase_if(names, [&](const ScanName& name) { return !belongs(name); });
}

/// The name with each number as "#".
std::string pattern_of(const ScanName& name) {
  std::string pattern;
  for (const char letter : lower_case(fs::path(name.path).stem().string())) {
    const bool in_number = pattern.ends_with('#') && (is_digit(letter) || letter == '.');
    if (!in_number) pattern += is_digit(letter) ? '#' : letter;
  }
  return pattern;
}

void drop_strays(std::vector<ScanName>& names, Warnings& warnings) {
  std::vector<std::string> strays;
  keep_if_most(names, strays, [](const ScanName& name) { return !name.numbers.empty(); });
  std::map<std::string, std::size_t> counts;
  for (const ScanName& name : names) ++counts[name.extension];
  for (const auto& entry : counts) {
    keep_if_most(names, strays, [&entry](const ScanName& name) { return name.extension == entry.first; });
  }
  keep_if_most(names, strays, [](const ScanName& name) { return name.stamp_ns.has_value(); });
  // The prefix may change within a recording, but a few files with one of their own are maps.
  constexpr std::size_t kShortestSeries = 10;
  std::map<std::string, std::size_t> patterns;
  for (const ScanName& name : names) ++patterns[pattern_of(name)];
  const std::size_t fewest = std::min(names.size() / 2 + 1, kShortestSeries);
  keep_if_most(names, strays, [&](const ScanName& name) { return patterns[pattern_of(name)] >= fewest; });
  if (!strays.empty()) warnings.add(fmt::format("ignoring {}: not named like the other scans", listed(strays, 3)));
}

// A date that all names share, before a counter, is no stamp.
bool are_stamped(const std::vector<ScanName>& names) {
  constexpr std::int64_t kShortestPeriodNs = 4'000'000;
  std::vector<std::int64_t> stamps_ns;
  for (const ScanName& name : names) {
    if (!name.stamp_ns) return false;
    stamps_ns.push_back(*name.stamp_ns);
  }
  std::sort(stamps_ns.begin(), stamps_ns.end());
  std::size_t short_steps = 0;
  for (std::size_t i = 1; i < stamps_ns.size(); ++i) {
    if (stamps_ns[i] - stamps_ns[i - 1] < kShortestPeriodNs) ++short_steps;
  }
  return 2 * short_steps < stamps_ns.size();
}

/// The median step between two or more numbers, once they are in order.
std::int64_t usual_step(std::vector<std::int64_t> numbers) {
  std::sort(numbers.begin(), numbers.end());
  std::adjacent_difference(numbers.begin(), numbers.end(), numbers.begin());
  const auto middle = numbers.begin() + std::ssize(numbers) / 2;
  std::nth_element(numbers.begin() + 1, middle, numbers.end());
  return *middle;
}

/// A clock that counts from power-on, or from an epoch of its own, shows its unit only in the steps between scans.
bool stamp_by_spacing(std::vector<ScanName>& names, std::size_t from_end) {
  // Less than a factor of 1000 apart, so at most one unit fits.
  constexpr std::int64_t kShortestStepNs = 4'000'000;
  constexpr std::int64_t kLongestStepNs = 2'000'000'000;
  for (const int power : {0, 3, 6, 9}) {
    std::vector<std::int64_t> stamps_ns;
    for (const ScanName& name : names) {
      if (name.numbers.size() <= from_end) return false;
      const NameNumber& number = name.numbers.rbegin()[static_cast<std::ptrdiff_t>(from_end)];
      // A counter of every tenth frame would pass for milliseconds, but is never so large.
      if (power == 6 && number.whole_digits < 9) break;
      const auto stamp_ns = parse_scaled("0" + std::string(number.digits).insert(number.whole_digits, "."), power);
      if (stamp_ns) stamps_ns.push_back(*stamp_ns);
    }
    if (stamps_ns.size() < names.size()) continue;
    const std::int64_t step_ns = usual_step(stamps_ns);
    // A plain counter would pass for seconds.
    if (step_ns < kShortestStepNs || step_ns > (power == 9 ? kLongestStepNs / 2 - 1 : kLongestStepNs)) continue;
    for (std::size_t i = 0; i < names.size(); ++i) names[i].stamp_ns = stamps_ns[i];
    return true;
  }
  return false;
}

/// False if the names hold no stamps.
bool settle_stamps(std::vector<ScanName>& names) {
  // The odometry takes a longer step for a jump of the clock.
  constexpr std::int64_t kLongestGapNs = 10'000'000'000;
  constexpr std::size_t kMostNumbers = 8;
  const bool has_dates = are_stamped(names);
  if (names.size() < 2) return has_dates;
  if (has_dates) {
    std::vector<std::int64_t> stamps_ns;
    for (const ScanName& name : names) stamps_ns.push_back(name.stamp_ns.value_or(0));
    if (usual_step(stamps_ns) <= kLongestGapNs) return true;
  }
  for (std::size_t from_end = 0; from_end < kMostNumbers; ++from_end) {
    if (stamp_by_spacing(names, from_end)) return true;
  }
  return has_dates;
}

}  // namespace

ScanFiles order_scan_files(const std::vector<std::string>& paths, Warnings& warnings) {
  std::vector<ScanName> names;
  for (const std::string& text : paths) {
    const fs::path path(text);
    const std::string stem = path.stem().string();
    names.push_back({text, lower_case(path.extension().string()), numbers_in(stem), std::nullopt, ""});
    find_stamp(stem, names.back());
  }
  drop_strays(names, warnings);
  add_tails(names);

  const bool stamped = settle_stamps(names);
  const bool alike = std::all_of(names.begin(), names.end(),
                                 [&](const ScanName& name) { return name.numbers.size() == names[0].numbers.size(); });
  for (ScanName& name : names) {
    if (!stamped) name.stamp_ns.reset();
    // Prefixes that differ may hold digits, as "vlp16_" does.
    if (!alike && name.numbers.size() > 1) name.numbers.erase(name.numbers.begin(), name.numbers.end() - 1);
  }
  std::stable_sort(names.begin(), names.end(), [](const ScanName& a, const ScanName& b) {
    return a.stamp_ns != b.stamp_ns ? a.stamp_ns < b.stamp_ns : a.numbers < b.numbers;
  });
  const auto twin = std::adjacent_find(names.begin(), names.end(), [](const ScanName& a, const ScanName& b) {
    return a.stamp_ns == b.stamp_ns && a.numbers == b.numbers;
  });
  if (twin != names.end()) {
    warnings.add(fmt::format("no number tells {} from {}, so such files are read in the order of the alphabet",
                             twin->path, std::next(twin)->path));
  }

  ScanFiles files;
  for (ScanName& name : names) {
    files.paths.push_back(std::move(name.path));
    if (name.stamp_ns) files.stamps_ns.push_back(*name.stamp_ns);
  }
  return files;
}

std::vector<std::string> files_in(const fs::path& folder) {
  std::vector<std::string> files;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    std::error_code ignored;
    const bool is_hidden = entry.path().filename().string().starts_with('.');
    if (!is_hidden && (entry.is_regular_file(ignored) || !entry.exists(ignored))) files.push_back(entry.path());
  }
  std::sort(files.begin(), files.end());
  return files;
}

fs::path find_entry(const fs::path& folder, std::string_view name) {
  std::error_code error;
  if (fs::exists(fs::symlink_status(folder / name, error))) return folder / name;
  fs::path found;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, error)) {
    if (lower_case(entry.path().filename().string()) == name) found = std::max(found, entry.path());
  }
  return found;
}

}  // namespace tharsis::io
