import { Box3, Color, MathUtils, PerspectiveCamera, Scene, Vector3, WebGLRenderer } from "three";
import { OrbitControls } from "three/addons/controls/OrbitControls.js";
import { LineMaterial } from "three/addons/lines/LineMaterial.js";
import { LineSegments2 } from "three/addons/lines/LineSegments2.js";
import { LineSegmentsGeometry } from "three/addons/lines/LineSegmentsGeometry.js";
import { type Point, type Run, WORST_LAST } from "./data";
import { add, addKey, byId, GAP_COLOUR, LOOP_COLOUR, length, number, RAMP, STATUS_COLOURS, TRUTH_COLOUR } from "./look";
import { Marks } from "./marks";
import { quantile, SurfelCloud } from "./surfels";

const FIELD_OF_VIEW_DEG = 35;
const TAN_HALF_FIELD = Math.tan(MathUtils.degToRad(FIELD_OF_VIEW_DEG / 2));
const OBLIQUE = new Vector3(-0.35, -0.7, 0.68).normalize();
const FROM_ABOVE = new Vector3(0, -1e-3, 1).normalize();

/** The 3D view. It draws only when something has changed. Throws if the browser has no WebGL 2. */
export class View {
  private readonly holder = byId("view");
  private readonly renderer = new WebGLRenderer({ alpha: true, antialias: true });
  private readonly scene = new Scene();
  private readonly camera = new PerspectiveCamera(FIELD_OF_VIEW_DEG);
  private readonly controls: OrbitControls;
  private readonly cloud: SurfelCloud;
  private readonly marks: Marks;
  /** The track and the bulk of the map. */
  private readonly bounds = new Box3();
  private place: Vector3 | null = null;
  private drawRequested = false;

  constructor(private readonly run: Run) {
    this.holder.prepend(this.renderer.domElement);
    this.camera.up.set(0, 0, 1);
    this.controls = new OrbitControls(this.camera, this.renderer.domElement);
    this.controls.zoomToCursor = true;
    this.controls.addEventListener("change", () => this.requestDraw());

    this.marks = new Marks(this.holder, run);
    this.cloud = new SurfelCloud(run);
    this.scene.add(this.cloud.points);
    for (const share of [0.03, 0.97]) {
      const along = (axis: number) =>
        quantile(
          this.cloud.drawn.map((surfel) => surfel.position[axis]),
          share,
        );
      this.bounds.expandByPoint(new Vector3(along(0), along(1), along(2)));
    }
    for (const row of run.rows) this.bounds.expandByPoint(new Vector3(...row.position));
    this.addTrack();
    this.connectControls();
    this.resize();
    this.frame(OBLIQUE);
    new ResizeObserver(() => this.resize()).observe(this.holder);
  }

  /** Moves in on a place, from the side that the user has chosen. Gives a function that takes that back. */
  show(place: Point): () => void {
    const [before, target] = [this.place, this.controls.target.clone()];
    this.place = new Vector3(...place);
    const offset = this.camera.position.clone().sub(this.controls.target);
    const nearM = MathUtils.clamp(0.8 * this.bounds.getSize(new Vector3()).length(), 10, 150);
    this.look(this.place, offset.clone().clampLength(0, nearM));
    return () => {
      this.place = before;
      this.look(target, offset);
    };
  }

  private look(target: Vector3, offset: Vector3): void {
    this.controls.target.copy(target);
    this.camera.position.copy(target).add(offset);
    this.controls.update();
    this.requestDraw();
  }

  /** Backs away along `direction` until the bounds fit. */
  private frame(direction: Vector3): void {
    const centre = this.bounds.getCenter(new Vector3());
    const half = this.bounds.getSize(new Vector3()).multiplyScalar(0.5);
    const right = this.camera.up.clone().cross(direction).normalize();
    const up = direction.clone().cross(right);
    const reach = ({ x, y, z }: Vector3) => Math.abs(x) * half.x + Math.abs(y) * half.y + Math.abs(z) * half.z;
    const distance = Math.max(reach(right) / this.camera.aspect, reach(up), 1) / TAN_HALF_FIELD;
    // Perspective enlarges the near side, which is the lower one.
    centre.addScaledVector(up, -0.3 * reach(up) * (1 - direction.z));
    this.look(centre, direction.clone().multiplyScalar(0.98 * distance + 0.4 * reach(direction)));
  }

  /** Lines lie over the map, so that a roof or a tree never hides the track. */
  private addLines(ends: number[], colour: string, widthPx: number, name?: string, dashM = 0): void {
    if (ends.length === 0) return;
    const material = new LineMaterial({
      color: new Color(colour),
      linewidth: widthPx,
      depthTest: false,
      dashed: dashM > 0,
      dashSize: dashM,
      gapSize: dashM,
    });
    const lines = new LineSegments2(new LineSegmentsGeometry().setPositions(ends), material);
    if (dashM > 0) lines.computeLineDistances();
    lines.renderOrder = this.scene.children.length;
    this.scene.add(lines);
    if (name) addKey(byId("track-key"), name, colour);
  }

  private addTrack(): void {
    const { rows, loops } = this.run;
    const truth = rows.map((row) => row.truth).filter((point) => Number.isFinite(point[0]));
    const truthEnds = truth.slice(1).flatMap((point, i) => [...truth[i], ...point]);
    this.addLines(truthEnds, TRUTH_COLOUR, 1.5, "ground truth");
    // The step out of a search may be a jump from a guess, and is no part of the track.
    const stepTo = (i: number) => {
      if (rows[i - 1].gapFollows) return "gap";
      return rows[i - 1].status === "searching" && rows[i].status !== "lost" ? "searching" : rows[i].status;
    };
    const steps = (kind: string) =>
      rows.flatMap((row, i) => (i && stepTo(i) === kind ? [...rows[i - 1].position, ...row.position] : []));
    for (const status of WORST_LAST) {
      this.addLines(
        steps(status),
        STATUS_COLOURS[status],
        status === "ok" ? 2.5 : 4,
        status === "ok" ? "track" : status,
      );
    }
    this.addLines(steps("gap"), GAP_COLOUR, 4, "gap", this.bounds.getSize(new Vector3()).length() / 200);
    this.addLines([...loops], LOOP_COLOUR, 2.5, "loop");
    // A loop's ends are often at one spot, so each also gets a dot: a short line with round caps.
    const dots = [...loops].flatMap((z, i) =>
      i % 3 === 2 ? [z, z + 0.01].flatMap((top) => [loops[i - 2], loops[i - 1], top]) : [],
    );
    this.addLines(dots, LOOP_COLOUR, 8);
  }

  private connectControls(): void {
    const { uniforms, drawn } = this.cloud;
    const colour = byId<HTMLSelectElement>("colour");
    colour.onchange = () => {
      uniforms.byLevel.value = colour.value === "level";
      this.showMapKey();
      this.requestDraw();
    };
    const cut = byId<HTMLInputElement>("cut");
    cut.min = String(uniforms.heights.value.x);
    cut.max = String(drawn.reduce((top, surfel) => Math.max(top, surfel.position[2]), uniforms.heights.value.y) + 0.1);
    cut.value = String(uniforms.cut.value);
    const followCut = () => {
      uniforms.cut.value = cut.valueAsNumber;
      byId("cut-value").textContent = `${cut.valueAsNumber.toFixed(1)} m`;
      this.requestDraw();
    };
    cut.oninput = followCut;
    followCut();
    byId("overview").onclick = () => this.frame(OBLIQUE);
    byId("top").onclick = () => this.frame(FROM_ABOVE);
    this.showMapKey();
  }

  private showMapKey(): void {
    const { byLevel, heights, topLevel } = this.cloud.uniforms;
    const key = byId("map-key");
    key.replaceChildren();
    if (!byLevel.value) {
      add(key, "span", `${number(heights.value.x, 2)} m`);
      add(key, "span", "", "ramp").style.background = `linear-gradient(to right, ${RAMP.join()})`;
      add(key, "span", `${number(heights.value.y, 2)} m`);
      return;
    }
    for (const level of new Set(this.cloud.drawn.map((surfel) => surfel.level))) {
      const at = Math.min(level / topLevel.value, 0.9999) * (RAMP.length - 1);
      const mixed = `color-mix(in srgb, ${RAMP[Math.floor(at)]}, ${RAMP[Math.floor(at) + 1]} ${Math.round(100 * (at % 1))}%)`;
      addKey(key, length(this.run.cellsM[level]), mixed);
    }
  }

  private resize(): void {
    const { clientWidth: width, clientHeight: height } = this.holder;
    this.renderer.setDrawingBufferSize(width, height, Math.min(devicePixelRatio, 2));
    this.camera.aspect = width / height;
    this.cloud.uniforms.focalPx.value = this.renderer.domElement.height / (2 * TAN_HALF_FIELD);
    this.requestDraw();
  }

  private requestDraw(): void {
    if (this.drawRequested) return;
    this.drawRequested = true;
    requestAnimationFrame(() => {
      this.drawRequested = false;
      this.draw();
    });
  }

  private draw(): void {
    const distance = this.controls.getDistance();
    this.camera.near = distance / 100;
    this.camera.far = 4 * (distance + this.bounds.getSize(new Vector3()).length()) + 1000;
    this.camera.updateProjectionMatrix();
    this.renderer.render(this.scene, this.camera);
    this.marks.draw(this.camera, (2 * TAN_HALF_FIELD * distance) / this.holder.clientHeight, this.place);
  }
}
