#include "io/folder/sensor_tables.hpp"

#include <array>
#include <cmath>
#include <deque>
#include <memory>
#include <numbers>

#include "io/folder/column_names.hpp"
#include "io/limits.hpp"
#include "io/stamp_order.hpp"
#include "io/table.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

/// A stamp and up to six values. Those that the file lacks are NaN.
struct SensorRow {
  std::optional<TimeNs> stamp_ns;
  std::array<double, 6> values{};
};

/// The columns of one sensor's file.
struct SensorLayout {
  /// Which of a row's places a header's name means, if any. The stamp's is 0.
  std::optional<std::size_t> (*place_of)(const std::string& name);
  std::string_view meaning;
  /// How many places a file may have, rising.
  std::vector<std::size_t> widths;
};

class SensorTable {
 public:
  SensorTable(const std::filesystem::path& path, const SensorLayout& layout)
      : path_(path), layout_(layout), table_(path, layout.widths) {}

  std::optional<SensorRow> next() {
    if (!table_.next_row()) return std::nullopt;
    if (width_ == 0) {
      find_columns();
      find_units();
    }
    table_.expect_columns(width_, layout_.meaning);
    SensorRow row;
    if (const std::size_t column = columns_[0].value_or(0); !table_.is_missing(column)) {
      row.stamp_ns = parse_scaled(table_.cell(column), stamp_power_);
      if (!row.stamp_ns) fail("line {}: {} is not a time in nanoseconds", line(), excerpt(table_.cell(column)));
    }
    for (std::size_t i = 0; i < row.values.size(); ++i) {
      const std::optional<std::size_t> column = columns_[i + 1];
      row.values[i] = column && !table_.is_missing(*column) ? table_.number(*column) * scales_[i]
                                                            : std::numeric_limits<double>::quiet_NaN();
    }
    return row;
  }

  std::size_t line() const { return table_.line(); }
  std::string cut_warning() const { return table_.cut_warning(path_); }
  /// A warning if the header names a value twice. Else empty.
  const std::string& doubt() const { return doubt_; }

 private:
  // A longer name says how it differs from the plain value, as "free_acc_x" does.
  void assign(std::size_t place, std::size_t column) {
    const std::optional<std::size_t> rival = place > 0 ? columns_[place] : std::nullopt;
    const bool wins = !rival || table_.name(column).size() < table_.name(*rival).size();
    if (wins) columns_[place] = column;
    if (!rival || !doubt_.empty()) return;
    doubt_ = fmt::format(
        "{}: the columns {} and {} seem to be the same quantity, and the first is used; else remove it", path_.string(),
        excerpt(table_.header()[wins ? column : *rival]), excerpt(table_.header()[wins ? *rival : column]));
  }

  void find_columns() {
    width_ = table_.columns();
    for (std::size_t column = 0; column < std::min(width_, table_.header().size()); ++column) {
      const auto place = table_.names_time(column, columns_[0].has_value()) ? 0 : layout_.place_of(table_.name(column));
      if (place) assign(*place, column);
    }
    // Unless the row has just the usual width, a header that names the least that is needed names all that is there.
    const auto named = [&](std::size_t places) {
      return std::all_of(columns_.begin(), columns_.begin() + places,
                         [](const auto& column) { return column.has_value(); });
    };
    const bool is_usual_width = std::ranges::count(layout_.widths, width_) > 0;
    if (named(layout_.widths.front()) && !(is_usual_width && has_unnamed_values())) return;
    const std::size_t places = is_usual_width ? width_ : layout_.widths.back();
    const std::vector<std::size_t> columns = table_.arrange(std::span(columns_).first(places), layout_.meaning);
    for (std::size_t i = 0; i < places; ++i) {
      if (!columns_[i] && (is_of_other_sensor(i) || is_grid_coordinate(table_.name(i))))
        table_.fail_for_header(i, layout_.meaning);
      columns_[i] = columns[i];
    }
  }

  // Such as "sigma_x, sigma_y, sigma_z" in their usual places, but not "status, satellites, hdop".
  bool has_unnamed_values() const {
    for (std::size_t column = 0; column < width_; ++column) {
      if (std::ranges::count(columns_, std::optional(column)) > 0) continue;
      if (!mentions(table_.name(column), {"sig", "std", "dev", "err", "sd", "acc"}) && table_.name(column).size() > 2)
        return false;
      if (table_.name(column).empty() || columns_[column]) return false;
    }
    return true;
  }

  // A name with no axis, such as "acc1", still tells its sensor.
  bool is_of_other_sensor(std::size_t column) const {
    const auto first = layout_.place_of(table_.name(column) + "x");
    return first && (column < *first || column > *first + 2);
  }

  // No clock shows fractions of a nanosecond, so such stamps are seconds. The first may be whole by chance.
  bool has_fractions() const {
    constexpr int kRowsTried = 100;
    Table ahead(path_, layout_.widths);
    for (int row = 0; row < kRowsTried && ahead.next_row() && ahead.columns() == width_; ++row) {
      const double stamp = parse_number(ahead.cell(columns_[0].value_or(0))).value_or(0);
      if (stamp > std::floor(stamp)) return true;
    }
    return false;
  }

  void find_units() {
    const auto heading = [this](std::size_t place) {
      return table_.header().empty() || !columns_[place] ? "" : lower_case(table_.header()[*columns_[place]]);
    };
    for (std::size_t i = 0; i < scales_.size(); ++i) {
      scales_[i] = mentions(heading(i + 1), {"deg/s", "°/s", "dps"}) ? std::numbers::pi / 180 : 1;
    }
    const std::string& stamp = table_.cell(columns_[0].value_or(0));
    const bool says_ns = mentions(heading(0), {"[ns]", "(ns)", "_ns"});
    const bool is_decimal = (stamp.find('.') != std::string::npos && !says_ns) || has_fractions();
    stamp_power_ = is_decimal && parse_number(stamp).value_or(0) < 1e11 ? 9 : 0;
  }

  std::filesystem::path path_;
  SensorLayout layout_;
  Table table_;
  std::size_t width_ = 0;
  std::array<std::optional<std::size_t>, 7> columns_{};
  std::array<double, 6> scales_{};
  int stamp_power_ = 0;
  std::string doubt_;
};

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

/// `convert` gives nothing for a row that lacks too much.
template <class Sample>
typename SampleFeed<Sample>::Source open_sensor_table(const std::filesystem::path& path, const SensorLayout& layout,
                                                      std::optional<Sample> (*convert)(const SensorRow&,
                                                                                       std::size_t line),
                                                      Warnings& warnings) {
  std::size_t usable = 0;
  std::size_t unusable_line = 0;
  const auto table = naming(path, [&] {
    SensorTable all(path, layout);
    PaceCheck pace;
    while (const auto row = all.next()) {
      if (row->stamp_ns) pace.add(*row->stamp_ns, all.line());
      if (row->stamp_ns && convert(*row, all.line())) {
        ++usable;
      } else if (unusable_line == 0) {
        unusable_line = all.line();
      }
    }
    pace.finish("nanoseconds");
    if (const std::string cut = all.cut_warning(); !cut.empty()) warnings.add(cut);
    if (!all.doubt().empty()) warnings.add(all.doubt());
    return std::make_shared<SensorTable>(path, layout);
  });
  if (unusable_line != 0) {
    warnings.add(fmt::format("{}: leaving out rows with NaN, inf or an empty cell, first on line {}", path.string(),
                             unusable_line));
  }
  if (usable == 0) return {};
  return [table, path, convert, ahead = std::deque<Sample>(), order = StampOrder()]() mutable -> std::optional<Sample> {
    const auto peek = [&](std::size_t index) -> std::optional<TimeNs> {
      while (ahead.size() <= index) {
        const auto row = naming(path, [&] { return table->next(); });
        if (!row) return std::nullopt;
        if (const auto sample = row->stamp_ns ? convert(*row, table->line()) : std::nullopt) ahead.push_back(*sample);
      }
      return ahead[index].stamp_ns;
    };
    if (!peek(0)) return std::nullopt;
    const std::size_t index = order.choose(peek);
    const Sample sample = ahead[index];
    ahead.erase(ahead.begin() + static_cast<std::ptrdiff_t>(index));
    return sample;
  };
}

// A table that was merged from two has rows with only the gyro or only the accelerometer.
std::optional<ImuSample> imu_from_row(const SensorRow& row, std::size_t /*line*/) {
  const Eigen::Vector3d rate(row.values.data());
  const Eigen::Vector3d force(&row.values[3]);
  const auto is_absent = [](const Eigen::Vector3d& half) { return half.array().isNaN().all(); };
  const bool is_usable =
      rate.allFinite() ? force.allFinite() || is_absent(force) : force.allFinite() && is_absent(rate);
  return is_usable ? std::optional(ImuSample{row.stamp_ns.value_or(0), rate, force}) : std::nullopt;
}

std::optional<WheelSample> wheels_from_row(const SensorRow& row, std::size_t /*line*/) {
  const Eigen::Vector3d twist(row.values.data());
  return twist.allFinite() ? std::optional(WheelSample{row.stamp_ns.value_or(0), twist.head<2>(), twist.z()})
                           : std::nullopt;
}

std::optional<GnssFix> gnss_from_row(const SensorRow& row, std::size_t line) {
  const auto [latitude_deg, longitude_deg, height_m, east_m, north_m, up_m] = row.values;
  if (!std::isfinite(latitude_deg + longitude_deg) || std::isinf(east_m) || std::isinf(north_m)) return std::nullopt;
  if (std::abs(latitude_deg) > 90 || std::abs(longitude_deg) > 360) {
    fail("line {}: {} and {} are no latitude and longitude in degrees", line, latitude_deg, longitude_deg);
  }
  if (east_m < 0 || north_m < 0 || up_m < 0) fail("line {}: a standard deviation is negative", line);
  const bool has_height = std::isfinite(height_m) && !std::isinf(up_m);
  GnssFix fix{row.stamp_ns.value_or(0), latitude_deg, longitude_deg,
              has_height ? height_m : std::numeric_limits<double>::quiet_NaN()};
  const Eigen::Array3d sigmas_m(east_m, north_m, up_m);
  fix.covariance_m2.diagonal() = sigmas_m.isFinite().select(sigmas_m.square(), 0);
  return fix;
}

/// The only one, or the only one that the header calls so.
std::size_t column_of_stamps(const Table& table) {
  std::vector<std::size_t> named;
  for (std::size_t column = 0; column < table.header().size(); ++column) {
    if (table.names_time(column, false)) named.push_back(column);
  }
  table.expect_columns(named.size() == 1 ? table.header().size() : 1,
                       "the scan's stamp in seconds, with a decimal point");
  return named.size() == 1 ? named[0] : 0;
}

}  // namespace

std::vector<TimeNs> read_times(const std::filesystem::path& path, std::size_t* first_line) {
  return naming(path, [&] {
    std::vector<TimeNs> stamps_ns;
    PaceCheck pace;
    for (Table table(path, {1}); table.next_row();) {
      if (stamps_ns.empty() && first_line != nullptr) *first_line = table.line();
      const std::size_t column = column_of_stamps(table);
      if (stamps_ns.size() == kMaxRows) fail("is over the limit of {} stamps", kMaxRows);
      stamps_ns.push_back(table.stamp_ns(column));
      pace.add(stamps_ns.back(), table.line());
    }
    pace.finish("seconds");
    return stamps_ns;
  });
}

SampleFeed<ImuSample>::Source open_imu_table(const std::filesystem::path& path, Warnings& warnings) {
  return open_sensor_table(path, {imu_place, "ns, then x, y and z of the gyroscope and of the accelerometer", {7}},
                           imu_from_row, warnings);
}

SampleFeed<WheelSample>::Source open_wheel_table(const std::filesystem::path& path, Warnings& warnings) {
  return open_sensor_table(path, {wheel_place, "ns, then vx and vy in m/s and wz in rad/s", {4}}, wheels_from_row,
                           warnings);
}

SampleFeed<GnssFix>::Source open_gnss_table(const std::filesystem::path& path, Warnings& warnings) {
  return open_sensor_table(
      path, {gnss_place, "ns, latitude, longitude, and if known height, and sigma east, north and up", {3, 4, 7}},
      gnss_from_row, warnings);
}

}  // namespace tharsis::io
