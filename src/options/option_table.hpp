#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "tharsis/options.hpp"

namespace tharsis {

/// Binds option keys to the fields of settings structs, so that parsing, ranges and help are written once.
/// The fields must outlive the table.
class OptionTable {
 public:
  void add(std::string key, double& field, double low, double high, std::string unit, std::string meaning);
  void add(std::string key, int& field, int low, int high, std::string unit, std::string meaning);
  void add(std::string key, bool& field, std::string meaning);
  void add(std::string key, std::string& field, std::string meaning);

  /// `names` follow the enumerators, which count from zero.
  template <class Enum>
  void add(std::string key, Enum& field, std::vector<std::string> names, std::string meaning) {
    add_choice(
        std::move(key), std::move(names), std::move(meaning), [&field] { return static_cast<std::size_t>(field); },
        [&field](std::size_t index) { field = static_cast<Enum>(index); });
  }

  std::vector<OptionInfo> describe() const;
  /// Throws std::invalid_argument for an unknown key or a value that is not allowed.
  void set(std::string_view key, std::string_view value) const;
  /// Throws std::invalid_argument if a field holds a value that is not allowed.
  void check() const;

 private:
  struct Row {
    OptionInfo info;
    std::function<std::string()> get;
    std::function<bool(std::string_view)> set;
  };

  void add_choice(std::string key, std::vector<std::string> names, std::string meaning,
                  std::function<std::size_t()> get, std::function<void(std::size_t)> set);

  std::vector<Row> rows_;
};

/// Adds the odometry's options.
void add_options(OptionTable& table, Options& options);

/// The candidate with the smallest edit distance to `word`; empty if there are none.
std::string nearest_word(std::string_view word, const std::vector<std::string>& candidates);

}  // namespace tharsis
