// Ray casting for the simulation: a triangle mesh at rest, through Embree, and moving boxes.
#include <embree3/rtcore.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <numeric>

namespace {

using Vector = std::array<float, 3>;

struct Ray {
  Vector origin;
  Vector direction;
  float time_s;  // Into the sweep.
};

struct Mover {
  Vector centre;
  Vector half_size;
  Vector velocity;
};

struct Hit {
  float range_m;  // Infinite for a miss.
  float cosine;   // Of the angle of incidence.
};

Hit hit_mesh(RTCScene scene, RTCIntersectContext& context, const Ray& ray) {
  const auto [x, y, z] = ray.direction;
  RTCRayHit query{};
  query.ray = {ray.origin[0], ray.origin[1], ray.origin[2], 0.05F, x, y, z, 0.F, INFINITY, ~0U, 0, 0};
  query.hit.geomID = RTC_INVALID_GEOMETRY_ID;
  rtcIntersect1(scene, &context, &query);
  const RTCHit& hit = query.hit;
  const float normal_length = std::hypot(hit.Ng_x, hit.Ng_y, hit.Ng_z) + 1e-20F;
  return {query.ray.tfar, std::abs(hit.Ng_x * x + hit.Ng_y * y + hit.Ng_z * z) / normal_length};
}

float range_to(const Mover& mover, const Ray& ray) {
  float enter = -INFINITY;
  float leave = INFINITY;
  for (int axis = 0; axis < 3; ++axis) {
    const float offset = mover.centre[axis] + mover.velocity[axis] * ray.time_s - ray.origin[axis];
    const float a = (offset - mover.half_size[axis]) / ray.direction[axis];
    const float b = (offset + mover.half_size[axis]) / ray.direction[axis];
    enter = std::max(enter, std::min(a, b));
    leave = std::min(leave, std::max(a, b));
  }
  return enter < leave && enter > 0.3F ? enter : INFINITY;
}

}  // namespace

extern "C" RTCScene build_scene(const float* triangles, unsigned count) {
  RTCDevice device = rtcNewDevice(nullptr);
  RTCScene scene = rtcNewScene(device);
  RTCGeometry mesh = rtcNewGeometry(device, RTC_GEOMETRY_TYPE_TRIANGLE);
  const std::size_t corners = 3UL * count;
  void* vertices = rtcSetNewGeometryBuffer(mesh, RTC_BUFFER_TYPE_VERTEX, 0, RTC_FORMAT_FLOAT3, sizeof(Vector), corners);
  std::memcpy(vertices, triangles, corners * sizeof(Vector));
  auto* indices = static_cast<unsigned*>(
      rtcSetNewGeometryBuffer(mesh, RTC_BUFFER_TYPE_INDEX, 0, RTC_FORMAT_UINT3, 3 * sizeof(unsigned), count));
  std::iota(indices, indices + corners, 0U);
  rtcCommitGeometry(mesh);
  rtcAttachGeometry(scene, mesh);
  rtcCommitScene(scene);
  return scene;
}

extern "C" void cast(RTCScene scene, const Ray* rays, int ray_count, const Mover* movers, int mover_count, Hit* hits) {
  RTCIntersectContext context;
  rtcInitIntersectContext(&context);
  for (int i = 0; i < ray_count; ++i) {
    hits[i] = hit_mesh(scene, context, rays[i]);
    for (int m = 0; m < mover_count; ++m) {
      if (const float range_m = range_to(movers[m], rays[i]); range_m < hits[i].range_m) hits[i] = {range_m, 0.8F};
    }
  }
}
