#include "options/option_table.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <limits>
#include <numeric>
#include <stdexcept>

namespace tharsis {
namespace {

template <class Number>
std::string number_text(Number value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

template <class Number>
bool parse_within(std::string_view text, Number low, Number high, Number& field) {
  if (text.starts_with('+')) text.remove_prefix(1);
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !(value >= low && value <= high)) return false;
  field = value;
  return true;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  return lower;
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

void OptionTable::add(std::string key, double& field, double low, double high, std::string unit, std::string meaning) {
  rows_.push_back(
      {{std::move(key), "", std::move(unit), std::move(meaning), number_text(low) + " to " + number_text(high)},
       [&field] { return number_text(field); },
       [&field, low, high](std::string_view text) { return parse_within(text, low, high, field); }});
}

void OptionTable::add(std::string key, int& field, int low, int high, std::string unit, std::string meaning) {
  rows_.push_back({{std::move(key), "", std::move(unit), std::move(meaning),
                    "a whole number from " + number_text(low) + " to " + number_text(high)},
                   [&field] { return number_text(field); },
                   [&field, low, high](std::string_view text) { return parse_within(text, low, high, field); }});
}

void OptionTable::add(std::string key, bool& field, std::string meaning) {
  rows_.push_back({{std::move(key), "", "", std::move(meaning), "true or false"},
                   [&field] { return std::string(field ? "true" : "false"); },
                   [&field](std::string_view text) {
                     const std::string word = lower_case(text);
                     const bool yes = word == "true" || word == "yes" || word == "on" || word == "1";
                     if (!yes && word != "false" && word != "no" && word != "off" && word != "0") return false;
                     field = yes;
                     return true;
                   }});
}

void OptionTable::add(std::string key, std::string& field, std::string meaning) {
  rows_.push_back({{std::move(key), "", "", std::move(meaning), "any text"},
                   [&field] { return field; },
                   [&field](std::string_view text) {
                     field = text;
                     return true;
                   }});
}

void OptionTable::add_choice(std::string key, std::vector<std::string> names, std::string meaning,
                             std::function<std::size_t()> get, std::function<void(std::size_t)> set) {
  std::string allowed = names.front();
  for (std::size_t i = 1; i < names.size(); ++i) allowed += (i + 1 < names.size() ? ", " : " or ") + names[i];
  rows_.push_back({{std::move(key), "", "", std::move(meaning), allowed},
                   [names, get = std::move(get)] { return get() < names.size() ? names[get()] : number_text(get()); },
                   [names, set = std::move(set)](std::string_view text) {
                     const auto found = std::find(names.begin(), names.end(), lower_case(text));
                     if (found != names.end()) set(found - names.begin());
                     return found != names.end();
                   }});
}

std::vector<OptionInfo> OptionTable::describe() const {
  std::vector<OptionInfo> infos;
  for (const Row& row : rows_) {
    infos.push_back(row.info);
    infos.back().value = row.get();
  }
  return infos;
}

void OptionTable::set(std::string_view key, std::string_view value) const {
  std::vector<std::string> keys;
  for (const Row& row : rows_) {
    keys.push_back(row.info.key);
    if (row.info.key != key) continue;
    if (row.set(value)) return;
    throw std::invalid_argument(row.info.key + " cannot be '" + std::string(value) + "': use " + row.info.allowed);
  }
  throw std::invalid_argument("unknown option '" + std::string(key) + "': did you mean '" + nearest_word(key, keys) +
                              "'?");
}

void OptionTable::check() const {
  for (const Row& row : rows_) set(row.info.key, row.get());
}

std::string nearest_word(std::string_view word, const std::vector<std::string>& candidates) {
  std::string nearest;
  std::size_t least = std::numeric_limits<std::size_t>::max();
  for (const std::string& candidate : candidates) {
    // People often leave out the group, as in "order" for "spline.order".
    const std::string_view leaf = std::string_view(candidate).substr(candidate.rfind('.') + 1);
    const std::size_t distance = std::min(edit_distance(word, candidate), edit_distance(word, leaf) + 1);
    if (distance < least) {
      least = distance;
      nearest = candidate;
    }
  }
  return nearest;
}

}  // namespace tharsis
