#include "mapping/projection.hpp"

#include <GeographicLib/LocalCartesian.hpp>
#include <GeographicLib/PolarStereographic.hpp>
#include <GeographicLib/TransverseMercator.hpp>
#include <GeographicLib/UTMUPS.hpp>
#include <stdexcept>

namespace tharsis {
namespace mapping {
namespace {

using GeographicLib::UTMUPS;

constexpr int kUtmEastingM = 500'000;
constexpr int kSouthNorthingM = 10'000'000;
constexpr int kUpsOffsetM = 2'000'000;

int central_meridian_deg(int zone) { return 6 * zone - 183; }

std::string wkt_of(int zone, bool north) {
  const bool polar = zone == UTMUPS::UPS;
  const auto parameter = [](const std::string& name, int value) {
    return "PARAMETER[\"" + name + "\"," + std::to_string(value) + "],";
  };
  // EPSG's 5041 and 5042 are the polar systems whose easting comes first.
  const int code = polar ? (north ? 5041 : 5042) : UTMUPS::EncodeEPSG(zone, north);
  const std::string name = polar ? std::string("UPS ") + (north ? "North" : "South") + " (E,N)"
                                 : "UTM zone " + std::to_string(zone) + (north ? "N" : "S");
  return "PROJCS[\"WGS 84 / " + name +
         R"(",GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563,AUTHORITY["EPSG","7030"]],)"
         R"(AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,AUTHORITY["EPSG","8901"]],)"
         R"(UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],AUTHORITY["EPSG","4326"]],)" +
         (polar ? R"(PROJECTION["Polar_Stereographic"],)" : R"(PROJECTION["Transverse_Mercator"],)") +
         parameter("latitude_of_origin", polar ? (north ? 90 : -90) : 0) +
         parameter("central_meridian", polar ? 0 : central_meridian_deg(zone)) +
         (polar ? R"(PARAMETER["scale_factor",0.994],)" : R"(PARAMETER["scale_factor",0.9996],)") +
         parameter("false_easting", polar ? kUpsOffsetM : kUtmEastingM) +
         parameter("false_northing", polar   ? kUpsOffsetM
                                     : north ? 0
                                             : kSouthNorthingM) +
         R"(UNIT["metre",1,AUTHORITY["EPSG","9001"]],)" +
         (polar ? "" : R"(AXIS["Easting",EAST],AXIS["Northing",NORTH],)") + R"(AUTHORITY["EPSG",")" +
         std::to_string(code) + "\"]]";
}

}  // namespace

Projected project(const std::vector<Eigen::Vector3f>& points, const Georeference& georeference) {
  if (!(std::abs(georeference.latitude_deg) <= 90 &&
        std::isfinite(georeference.longitude_deg + georeference.height_m))) {
    throw std::invalid_argument("the georeference's origin is not on the Earth");
  }
  const int zone = UTMUPS::StandardZone(georeference.latitude_deg, georeference.longitude_deg);
  const bool north = georeference.latitude_deg >= 0;
  const GeographicLib::LocalCartesian enu(georeference.latitude_deg, georeference.longitude_deg, georeference.height_m);
  Projected projected{{}, wkt_of(zone, north)};
  projected.points.reserve(points.size());
  for (const Eigen::Vector3f& point : points) {
    const Eigen::Vector3d p_enu = georeference.T_enu_map * point.cast<double>();
    double latitude_deg = 0;
    double longitude_deg = 0;
    Eigen::Vector3d& out = projected.points.emplace_back();
    enu.Reverse(p_enu.x(), p_enu.y(), p_enu.z(), latitude_deg, longitude_deg, out.z());
    // One zone and one hemisphere serve all points, also those beyond its edge.
    if (zone == UTMUPS::UPS) {
      GeographicLib::PolarStereographic::UPS().Forward(north, latitude_deg, longitude_deg, out.x(), out.y());
      out.head<2>().array() += kUpsOffsetM;
    } else {
      GeographicLib::TransverseMercator::UTM().Forward(central_meridian_deg(zone), latitude_deg, longitude_deg, out.x(),
                                                       out.y());
      out.head<2>() += Eigen::Vector2d(kUtmEastingM, north ? 0 : kSouthNorthingM);
    }
  }
  return projected;
}

}  // namespace mapping

Eigen::Vector3d to_geodetic(const Georeference& georeference, const Eigen::Vector3d& p_enu) {
  const GeographicLib::LocalCartesian frame(georeference.latitude_deg, georeference.longitude_deg,
                                            georeference.height_m);
  Eigen::Vector3d geodetic;
  frame.Reverse(p_enu.x(), p_enu.y(), p_enu.z(), geodetic.x(), geodetic.y(), geodetic.z());
  return geodetic;
}

}  // namespace tharsis
