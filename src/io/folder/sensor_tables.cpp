#include "io/folder/sensor_tables.hpp"

#include <array>
#include <cmath>
#include <memory>
#include <numbers>

#include "io/limits.hpp"
#include "io/table.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

/// A stamp and six values.
struct SensorRow {
  TimeNs stamp_ns = 0;
  std::array<double, 6> values{};
};

/// Which of a row's seven places a header's name means, if any.
using PlaceOf = std::optional<std::size_t> (*)(const std::string& name);

bool mentions(const std::string& name, std::initializer_list<std::string_view> parts) {
  return std::any_of(parts.begin(), parts.end(), [&](auto part) { return name.find(part) != std::string::npos; });
}

std::optional<std::size_t> imu_place(const std::string& name) {
  if (name.empty() || name.back() < 'x' || name.back() > 'z') return std::nullopt;
  const std::size_t axis = name.back() - 'x';
  const bool is_short = name.size() == 2 || name[1] == '_';
  if (mentions(name, {"gyr", "angular", "omega"}) || (is_short && (name[0] == 'w' || name[0] == 'g'))) return 1 + axis;
  if (mentions(name, {"acc"}) || (is_short && name[0] == 'a')) return 4 + axis;
  return std::nullopt;
}

std::optional<std::size_t> gnss_place(const std::string& name) {
  if (mentions(name, {"sig", "std", "dev", "err", "sd"})) {
    if (mentions(name, {"lon"}) || name == "sde") return 4;
    if (mentions(name, {"lat"}) || name == "sdn") return 5;
    if (mentions(name, {"height", "alt"}) || name == "sdu") return 6;
  }
  if (mentions(name, {"east"}) || name.ends_with("_e")) return 4;
  if (mentions(name, {"north"}) || name.ends_with("_n")) return 5;
  if (name.ends_with("up") || name.ends_with("_u")) return 6;
  if (name.starts_with("lat")) return 1;
  if (name.starts_with("lon")) return 2;
  if (mentions(name, {"height", "alt"})) return 3;
  return std::nullopt;
}

class SensorTable {
 public:
  SensorTable(const std::filesystem::path& path, PlaceOf place_of, std::string_view meaning)
      : path_(path), table_(path), place_of_(place_of), meaning_(meaning) {}

  std::optional<SensorRow> next() {
    if (!table_.next_row()) return std::nullopt;
    if (width_ == 0) {
      find_columns();
      find_units();
    }
    table_.expect_columns(width_, meaning_);
    const std::string& stamp = table_.cell(columns_[0]);
    const auto stamp_ns = parse_scaled(stamp, stamp_power_);
    if (!stamp_ns) fail("line {}: {} is not a time in nanoseconds", line(), excerpt(stamp));
    SensorRow row{*stamp_ns};
    for (std::size_t i = 0; i < row.values.size(); ++i) row.values[i] = table_.number(columns_[i + 1]) * scales_[i];
    return row;
  }

  std::size_t line() const { return table_.line(); }

 private:
  std::string name_at(std::size_t column) const {
    const std::string cell = table_.header().empty() ? "" : lower_case(table_.header()[column]);
    return std::string(trimmed(std::string_view(cell).substr(0, cell.find_first_of("[("))));
  }

  // A header that names all seven columns may have them in any order, and others between them.
  void find_columns() {
    std::array<std::optional<std::size_t>, 7> named;
    for (std::size_t column = 0; column < table_.header().size(); ++column) {
      const std::string name = name_at(column);
      // `rostopic echo -p` has the bag's time first, and the header's stamp later.
      const bool is_time =
          mentions(name, {"stamp"}) || (!named[0] && (mentions(name, {"time"}) || name == "t" || name == "ns"));
      if (const auto place = is_time ? 0 : place_of_(name)) named[*place] = column;
    }
    const bool all_named = std::find(named.begin(), named.end(), std::nullopt) == named.end();
    width_ = all_named ? table_.columns() : columns_.size();
    table_.expect_columns(width_, meaning_);
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      columns_[i] = named[i].value_or(i);
      if (!named[i] && (std::find(named.begin(), named.end(), i) != named.end() || is_of_other_sensor(i))) {
        fail("line {}: the header has {} in column {}, and does not name all columns; they should be {}", line(),
             excerpt(table_.header()[i]), i + 1, meaning_);
      }
    }
  }

  // A name with no axis, such as "acc1", still tells its sensor.
  bool is_of_other_sensor(std::size_t column) const {
    const auto first = place_of_(name_at(column) + "x");
    return first && (column < *first || column > *first + 2);
  }

  // No clock shows fractions of a nanosecond, so such stamps are seconds. The first may be whole by chance.
  bool has_fractions() const {
    constexpr int kRowsTried = 100;
    Table ahead(path_);
    for (int row = 0; row < kRowsTried && ahead.next_row() && ahead.columns() == width_; ++row) {
      const double stamp = parse_number(ahead.cell(columns_[0])).value_or(0);
      if (stamp > std::floor(stamp)) return true;
    }
    return false;
  }

  void find_units() {
    const auto heading = [this](std::size_t place) {
      return table_.header().empty() ? "" : lower_case(table_.header()[columns_[place]]);
    };
    for (std::size_t i = 0; i < scales_.size(); ++i) {
      scales_[i] = mentions(heading(i + 1), {"deg/s", "°/s", "dps"}) ? std::numbers::pi / 180 : 1;
    }
    const std::string& stamp = table_.cell(columns_[0]);
    const bool says_ns = mentions(heading(0), {"[ns]", "(ns)", "_ns"});
    const bool is_decimal = (stamp.find('.') != std::string::npos && !says_ns) || has_fractions();
    stamp_power_ = is_decimal && parse_number(stamp).value_or(0) < 1e11 ? 9 : 0;
  }

  std::filesystem::path path_;
  Table table_;
  PlaceOf place_of_;
  std::string_view meaning_;
  std::size_t width_ = 0;
  std::array<std::size_t, 7> columns_{};
  std::array<double, 6> scales_{};
  int stamp_power_ = 0;
};

bool is_finite(const SensorRow& row) {
  return std::all_of(row.values.begin(), row.values.end(), [](double value) { return std::isfinite(value); });
}

/// Watches for stamps that a spreadsheet has rounded, or that are not in nanoseconds.
class PaceCheck {
 public:
  void add(TimeNs stamp_ns, std::size_t line) {
    constexpr TimeNs kShortestPeriodNs = 20'000;
    if (rows_++ > 0 && std::abs(stamp_ns - last_ns_) < kShortestPeriodNs && crowded_++ == 0) first_crowded_line_ = line;
    last_ns_ = stamp_ns;
  }

  void finish(std::string_view unit) const {
    if (rows_ < 4 || 3 * crowded_ < 2 * rows_) return;
    fail("line {}: the stamps hardly advance from here on; write them in {}, with all their digits",
         first_crowded_line_, unit);
  }

 private:
  std::size_t rows_ = 0;
  std::size_t crowded_ = 0;
  std::size_t first_crowded_line_ = 0;
  TimeNs last_ns_ = 0;
};

template <class Sample>
typename SampleFeed<Sample>::Source open_sensor_table(const std::filesystem::path& path, PlaceOf place_of,
                                                      std::string_view meaning,
                                                      Sample (*convert)(const SensorRow&, std::size_t line),
                                                      Warnings& warnings) {
  std::size_t usable = 0;
  std::size_t unusable_line = 0;
  const auto table = naming(path, [&] {
    SensorTable all(path, place_of, meaning);
    PaceCheck pace;
    while (const auto row = all.next()) {
      pace.add(row->stamp_ns, all.line());
      if (is_finite(*row)) {
        convert(*row, all.line());
        ++usable;
      } else if (unusable_line == 0) {
        unusable_line = all.line();
      }
    }
    pace.finish("nanoseconds");
    return std::make_shared<SensorTable>(path, place_of, meaning);
  });
  if (unusable_line != 0) {
    warnings.add(fmt::format("{}: leaving out rows with NaN or inf, first on line {}", path.string(), unusable_line));
  }
  if (usable == 0) return {};
  return [table, path, convert] {
    return naming(path, [&]() -> std::optional<Sample> {
      while (const auto row = table->next()) {
        if (is_finite(*row)) return convert(*row, table->line());
      }
      return std::nullopt;
    });
  };
}

ImuSample imu_from_row(const SensorRow& row, std::size_t /*line*/) {
  return {row.stamp_ns, Eigen::Vector3d(row.values.data()), Eigen::Vector3d(&row.values[3])};
}

GnssFix gnss_from_row(const SensorRow& row, std::size_t line) {
  const auto [latitude_deg, longitude_deg, height_m, east_m, north_m, up_m] = row.values;
  if (std::abs(latitude_deg) > 90 || std::abs(longitude_deg) > 360) {
    fail("line {}: {} and {} are no latitude and longitude in degrees", line, latitude_deg, longitude_deg);
  }
  if (std::min({east_m, north_m, up_m}) < 0) fail("line {}: a standard deviation is negative", line);
  GnssFix fix{row.stamp_ns, latitude_deg, longitude_deg, height_m};
  fix.covariance_m2.diagonal() << east_m * east_m, north_m * north_m, up_m * up_m;
  return fix;
}

}  // namespace

std::vector<TimeNs> read_times(const std::filesystem::path& path) {
  return naming(path, [&] {
    std::vector<TimeNs> stamps_ns;
    PaceCheck pace;
    for (Table table(path); table.next_row();) {
      table.expect_columns(1, "the scan's stamp in seconds, with a decimal point");
      if (stamps_ns.size() == kMaxRows) fail("is over the limit of {} stamps", kMaxRows);
      stamps_ns.push_back(table.stamp_ns(0));
      pace.add(stamps_ns.back(), table.line());
    }
    pace.finish("seconds");
    return stamps_ns;
  });
}

SampleFeed<ImuSample>::Source open_imu_table(const std::filesystem::path& path, Warnings& warnings) {
  return open_sensor_table(path, imu_place, "ns, then x, y and z of the gyroscope and of the accelerometer",
                           imu_from_row, warnings);
}

SampleFeed<GnssFix>::Source open_gnss_table(const std::filesystem::path& path, Warnings& warnings) {
  return open_sensor_table(path, gnss_place, "ns, latitude, longitude, height, and sigma east, north and up",
                           gnss_from_row, warnings);
}

}  // namespace tharsis::io
