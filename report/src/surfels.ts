import { BufferGeometry, Color, Float32BufferAttribute, Points, ShaderMaterial, Vector2 } from "three";
import type { Point, Run, Surfel } from "./data";
import { RAMP } from "./look";

const VERTEX_SHADER = `
  uniform vec3 ramp[${RAMP.length}];
  uniform vec2 heights;
  uniform float cut, focalPx, topLevel;
  uniform bool byLevel;
  attribute float level, cell;
  varying vec3 colour, facing;
  varying float sizePx;
  void main() {
    vec4 seen = modelViewMatrix * vec4(position, 1.0);
    vec3 n = normalize(normal + vec3(0.0, 0.0, 1e-3));
    facing = normalize(normalMatrix * n);
    float share = byLevel ? level / topLevel : (position.z - heights.x) / (heights.y - heights.x);
    float at = clamp(share, 0.0, 0.9999) * ${RAMP.length - 1}.0;
    float light = 0.55 + 0.38 * abs(dot(n, vec3(0.55, 0.25, 0.8))) + 0.2 * abs(facing.z);
    colour = light * mix(ramp[int(at)], ramp[int(at) + 1], fract(at));
    sizePx = clamp(1.25 * cell * focalPx / -seen.z, 1.5, 120.0);
    gl_PointSize = sizePx;
    gl_Position = position.z > cut ? vec4(2.0, 2.0, 2.0, 1.0) : projectionMatrix * seen;
  }`;

// A point sprite is cut to the ellipse that its disc would show, which is far cheaper than a mesh per surfel.
const FRAGMENT_SHADER = `
  varying vec3 colour, facing;
  varying float sizePx;
  void main() {
    vec2 offset = (2.0 * gl_PointCoord - 1.0) * vec2(1.0, -1.0);
    float depth = dot(offset, facing.xy) / max(abs(facing.z), max(0.15, 1.5 / sizePx));
    float radius2 = dot(offset, offset) + depth * depth;
    if (sizePx > 2.5 && radius2 > 1.0) discard;
    gl_FragColor = vec4(colour * (1.0 - 0.18 * radius2 * smoothstep(3.0, 10.0, sizePx)), 1.0);
  }`;

export function quantile(values: number[], share: number): number {
  return Float32Array.from(values).sort()[Math.floor(share * (values.length - 1))] ?? 0;
}

/** Wraps round after 65,536 cells, which at worst hides a surfel. */
const cellKey = ([x, y, z]: Point, cellM: number): number =>
  ((Math.floor(x / cellM) & 0xffff) * 0x10000 + (Math.floor(y / cellM) & 0xffff)) * 0x10000 +
  (Math.floor(z / cellM) & 0xffff);

/** All levels cover the same surfaces, so a surfel is drawn only where there is no finer one. */
function finest({ surfels, cellsM }: Run): Surfel[] {
  return [...cellsM].flatMap((cellM, level) => {
    const own = surfels.filter((surfel) => surfel.level === level);
    if (own.length === 0) return [];
    const covered = new Set<number>();
    for (const surfel of surfels) if (surfel.level < level) covered.add(cellKey(surfel.position, cellM));
    return own.filter((surfel) => !covered.has(cellKey(surfel.position, cellM)));
  });
}

/** The height just under the ceiling, if most of the track has one. */
function underCeiling(surfels: Surfel[], track: Point[]): number | undefined {
  const column = ([x, y]: Point) => cellKey([x, y, 0], 2);
  const trackZ = new Map(track.map((point) => [column(point), point[2]]));
  const ceilingZ = new Map<number, number>();
  for (const { position, normal } of surfels) {
    const key = column(position);
    if (Math.abs(normal[2]) < 110 || position[2] < (trackZ.get(key) ?? Infinity) + 0.3) continue;
    ceilingZ.set(key, Math.max(position[2], ceilingZ.get(key) ?? -Infinity));
  }
  return ceilingZ.size > 0.5 * trackZ.size ? quantile([...ceilingZ.values()], 0.25) - 0.6 : undefined;
}

/** The map as shaded discs. */
export class SurfelCloud {
  readonly drawn: Surfel[];
  readonly points: Points;
  readonly uniforms;

  constructor(run: Run) {
    this.drawn = finest(run);
    const track = run.rows.map((row) => row.position);
    const cut = underCeiling(this.drawn, track) ?? 1e9;
    const heights = this.drawn.map((surfel) => surfel.position[2]).filter((z) => z < cut);
    const low = quantile(heights, 0.02);
    this.uniforms = {
      ramp: { value: RAMP.map((colour) => new Color(colour).convertLinearToSRGB()) },
      heights: { value: new Vector2(low, Math.max(quantile(heights, 0.99), low + 1)) },
      cut: { value: cut },
      focalPx: { value: 1 },
      topLevel: { value: Math.max(1, run.cellsM.length - 1) },
      byLevel: { value: false },
    };

    const geometry = new BufferGeometry();
    const attribute = (name: string, size: number, of: (surfel: Surfel) => number | Point) =>
      geometry.setAttribute(name, new Float32BufferAttribute(this.drawn.flatMap(of), size));
    attribute("position", 3, (surfel) => surfel.position);
    attribute("normal", 3, (surfel) => surfel.normal);
    attribute("level", 1, (surfel) => surfel.level);
    // Lone coarse surfels at the rim would dwarf the rest at their full size.
    const usualM =
      run.cellsM[
        quantile(
          this.drawn.map((surfel) => surfel.level),
          0.5,
        )
      ];
    attribute("cell", 1, (surfel) => Math.min(run.cellsM[surfel.level], Math.sqrt(usualM * run.cellsM[surfel.level])));
    const shaders = { vertexShader: VERTEX_SHADER, fragmentShader: FRAGMENT_SHADER };
    this.points = new Points(geometry, new ShaderMaterial({ uniforms: this.uniforms, ...shaders }));
  }
}
