#include "io/cloud/time_field.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "io/limits.hpp"
#include "io/problems.hpp"
#include "io/words.hpp"
#include "sensors/point_times.hpp"

namespace tharsis::io {
namespace {

constexpr double kWordScale = 0x1p32;

bool hints_at_time(std::string_view name) {
  return mentions(lower_case(name), {"time", "stamp", "offset", "sec", "tick", "clock", "epoch"});
}

/// Some returns, in the order of the cloud, with a value of each.
class FieldSamples {
 public:
  FieldSamples(const PointBlock& block, const PointAt& point_at) : block_(block) {
    const std::size_t points = block.width * block.height;
    // A prime, so as not to fall in step with the beams.
    const std::size_t samples = std::min<std::size_t>(509, points);
    for (std::size_t sample = 0; sample < samples; ++sample) {
      const Eigen::Vector3f point = point_at(sample * points / samples);
      if (!point.allFinite() || point.isZero(0)) continue;
      indices_.push_back(sample * points / samples);
      points_.push_back(point);
    }
  }

  bool are_few() const { return indices_.size() < 8; }

  std::vector<double> of(const TimeField& field) const {
    std::vector<double> values;
    for (const std::size_t i : indices_) {
      const double value =
          at(field.whole, i) * field.whole_scale + (field.part ? at(*field.part, i) * field.part_scale : 0);
      values.push_back(std::isfinite(value) ? value : 0);
    }
    return values;
  }

  /// Times mostly rise along a cloud. Whatever its order, those of a spinning sensor follow the azimuth.
  bool run_like_time(const std::vector<double>& values) const {
    std::size_t rises = 0;
    std::size_t falls = 0;
    std::vector<std::pair<double, float>> azimuths_rad;
    for (std::size_t i = 0; i < values.size(); ++i) {
      rises += i > 0 && values[i] > values[i - 1] ? 1 : 0;
      falls += i > 0 && values[i] < values[i - 1] ? 1 : 0;
      azimuths_rad.emplace_back(values[i], std::atan2(points_[i].y(), points_[i].x()));
    }
    std::sort(azimuths_rad.begin(), azimuths_rad.end());
    // A beam's number takes few values.
    std::size_t distinct = 1;
    for (std::size_t i = 1; i < values.size(); ++i)
      distinct += azimuths_rad[i].first > azimuths_rad[i - 1].first ? 1 : 0;
    if (3 * distinct < values.size()) return false;
    if (rises >= 9 * falls) return true;
    // A range may also be alike for neighbours, but it comes back to each value on the way round.
    double travel_rad = 0;
    for (std::size_t i = 1; i < azimuths_rad.size(); ++i) {
      travel_rad += std::abs(std::remainder(azimuths_rad[i].second - azimuths_rad[i - 1].second, 2 * std::numbers::pi));
    }
    // At random, a step is a quarter of a turn.
    return travel_rad < 0.1 * static_cast<double>(values.size()) * std::numbers::pi / 2;
  }

 private:
  double at(const PointField& field, std::size_t i) const { return load_value(field, block_, i); }

  const PointBlock& block_;
  std::vector<Eigen::Vector3f> points_;
  std::vector<std::size_t> indices_;
};

/// Without the few that were never set.
double span_of(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  const std::size_t strays = values.size() / 50;
  return values.empty() ? 0 : values[values.size() - 1 - strays] - values[strays];
}

/// Two words of 32 bits: the low and the high one of a count, as from Isaac Sim, or seconds and nanoseconds.
TimeField of_two_words(const PointField& field, const FieldSamples& samples) {
  PointField first = field;
  if (first.type == Scalar::kInt32) first.type = Scalar::kUint32;
  PointField second = first;
  second.offset += size_of(field.type);
  const std::vector<double> firsts = samples.of({first});
  const std::vector<double> seconds = samples.of({second});
  const auto is_word = [](double value) { return value >= 0 && value < kWordScale && value == std::floor(value); };
  const std::string name = excerpt(field.name);
  if (!std::ranges::all_of(firsts, is_word) || !std::ranges::all_of(seconds, is_word)) {
    return {field, std::nullopt, 1, 1, "the first value of " + name};
  }
  if (span_of(firsts) >= span_of(seconds)) return {second, first, kWordScale, 1, name + ", as a low and a high word"};
  if (std::ranges::max(seconds) < 1e9) return {first, second, 1, 1e-9, name + ", as seconds and nanoseconds"};
  return {first, second, kWordScale, 1, name + ", as a high and a low word"};
}

/// Such as Luminar's "time_sec" with "time_nsec".
std::optional<TimeField> of_two_fields(const PointField& field, const std::vector<PointField>& fields) {
  struct Endings {
    std::string_view whole, part;
    double whole_scale, part_scale;
  };
  constexpr std::array<Endings, 9> kEndings = {{{"sec", "nsec", 1, 1e-9},
                                                {"sec", "nanosec", 1, 1e-9},
                                                {"sec", "usec", 1, 1e-6},
                                                {"secs", "nsecs", 1, 1e-9},
                                                {"seconds", "nanoseconds", 1, 1e-9},
                                                {"_s", "_ns", 1, 1e-9},
                                                {"_s", "_us", 1, 1e-6},
                                                {"high", "low", kWordScale, 1},
                                                {"hi", "lo", kWordScale, 1}}};
  const std::string name = lower_case(field.name);
  for (const Endings& endings : kEndings) {
    for (const bool is_whole : {true, false}) {
      const auto [own, others] =
          is_whole ? std::pair(endings.whole, endings.part) : std::pair(endings.part, endings.whole);
      if (!name.ends_with(own)) continue;
      const std::string wanted = name.substr(0, name.size() - own.size()).append(others);
      const auto other = std::ranges::find(fields, wanted, [](const PointField& one) { return lower_case(one.name); });
      if (other == fields.end()) continue;
      const PointField& whole = is_whole ? field : *other;
      const PointField& part = is_whole ? *other : field;
      return TimeField{whole, part, endings.whole_scale, endings.part_scale,
                       excerpt(whole.name) + " with " + excerpt(part.name)};
    }
  }
  return std::nullopt;
}

}  // namespace

bool may_be_time_field(std::string_view name) {
  if (is_point_time_field(name) || hints_at_time(name)) return true;
  const std::string lower = lower_case(name);
  return lower.size() > 1 && !lower.ends_with("id") &&
         !mentions(lower,
                   {"intens", "reflect", "ring",  "line", "channel", "laser", "beam",  "range",  "dist", "azim", "elev",
                    "angle",  "yaw",     "index", "idx",  "normal",  "rgb",   "label", "return", "row",  "color"});
}

std::optional<TimeField> choose_time_field(const std::vector<PointField>& fields, const PointBlock& block,
                                           const PointAt& point_at, CloudExtras& extras) {
  // Most clouds have one field that is plainly named, or none, and need no look at their values.
  std::optional<FieldSamples> lazy_samples;
  const auto samples = [&]() -> const FieldSamples& {
    return lazy_samples ? *lazy_samples : lazy_samples.emplace(block, point_at);
  };
  const auto source_of = [&](const PointField& field) {
    if (field.count == 2) return of_two_words(field, samples());
    TimeField source = of_two_fields(field, fields).value_or(TimeField{field, std::nullopt, 1, 1, excerpt(field.name)});
    if (field.count == 8 && size_of(field.type) == 1) source.whole.type = Scalar::kUint64;
    return source;
  };
  const auto fits = [&](const TimeField& source) { return is_span_of_sweep(span_of(samples().of(source))); };

  if (const std::string wanted = lower_case(extras.wanted_time_field); !wanted.empty()) {
    const auto field = std::ranges::find(fields, wanted, [](const PointField& one) { return lower_case(one.name); });
    if (field != fields.end()) return source_of(*field);
    fail("input.time_field is {}, and the points have only {}", excerpt(extras.wanted_time_field),
         describe(extras.fields));
  }

  std::vector<const PointField*> named;
  std::vector<const PointField*> others;
  for (const PointField& field : fields) {
    if (named.size() + others.size() == kMaxTimeFields) break;
    if (may_be_time_field(field.name)) (is_point_time_field(field.name) ? named : others).push_back(&field);
  }
  const auto is_hint = [](const PointField* field) { return hints_at_time(field->name); };
  if (named.size() == 1 && std::ranges::none_of(others, is_hint)) return source_of(*named[0]);
  for (const PointField* field : named) {
    if (TimeField source = source_of(*field); fits(source)) return source;
  }
  for (const PointField* field : others) {
    TimeField source = source_of(*field);
    const bool has_values = fits(source) && samples().run_like_time(samples().of(source));
    if (has_values && is_hint(field)) {
      extras.passed_time_field.clear();
      return source;
    }
    if (named.empty() && extras.passed_time_field.empty() && !samples().are_few() && (has_values || is_hint(field))) {
      extras.passed_time_field = field->name;
    }
  }
  // The decoder says what is wrong with it.
  return named.empty() ? std::nullopt : std::optional(source_of(*named[0]));
}

}  // namespace tharsis::io
