// Shows a trial's flashes for whole numbers of the screen's frames, and counts the frames that are dropped.

const LEAD = 2000; // Milliseconds in which to find the symbol, before the first flash.
const CUE = 1500; // Of those, the ones in which a symbol to copy is marked.
const LIT_SHARE = 0.57; // Of the time from one flash to the next.

export class Flasher {
  frames = 0; // While flashing, as are the dropped ones.
  dropped = 0;
  #steps = [];
  #lastFrame = null;
  #trial = null;

  // `onFlash(index, frameTime)` is called in the frame that draws a flash, and `onDone()` after the last.
  constructor(cells, onFlash, onDone) {
    this.cells = cells;
    this.onFlash = onFlash;
    this.onDone = onDone;
    requestAnimationFrame((time) => this.#frame(time));
  }

  // Milliseconds from one frame to the next. Dropped frames only lengthen steps, so a low quantile is taken.
  get period() {
    const sorted = this.#steps.toSorted((a, b) => a - b);
    return sorted[Math.floor(sorted.length / 4)] ?? 1000 / 60;
  }

  play({ flashes, target }, interval) {
    const now = performance.now();
    this.#trial = { flashes, interval, next: 0, onAt: now + LEAD, offAt: now + CUE };
    this.#mark("cued", target ?? "");
  }

  stop() {
    if (this.#trial === null) return;
    this.#trial = null;
    this.#darken();
    this.onDone();
  }

  #mark(name, symbols) {
    for (const [symbol, cell] of this.cells) cell.classList.toggle(name, symbols.includes(symbol));
  }

  #darken() {
    this.#mark("lit", "");
    this.#mark("cued", "");
  }

  #frame(time) {
    requestAnimationFrame((next) => this.#frame(next));
    const step = time - (this.#lastFrame ?? time);
    this.#lastFrame = time;
    if (step > 0) this.#steps = [...this.#steps.slice(-120), step];
    const trial = this.#trial;
    if (trial === null) return;

    const period = this.period;
    if (trial.next > 0) {
      const passed = Math.max(1, Math.round(step / period));
      this.frames += passed;
      this.dropped += passed - 1;
    }
    const isDue = (moment) => time >= moment - period / 2;
    if (isDue(trial.offAt)) {
      trial.offAt = Infinity;
      this.#darken();
      if (trial.next === trial.flashes.length) this.stop();
    } else if (isDue(trial.onAt)) {
      const framesApart = Math.max(2, Math.round((1000 * trial.interval) / period));
      trial.onAt = time + framesApart * period;
      trial.offAt = time + Math.round(LIT_SHARE * framesApart) * period;
      this.#mark("lit", trial.flashes[trial.next]);
      this.onFlash(trial.next++, time);
    }
  }
}
