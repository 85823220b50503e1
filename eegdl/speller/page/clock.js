// The page's time on LSL's clock, from the quickest of the last exchanges with the server.

const KEPT = 40;

export class Clock {
  #exchanges = [];

  get isSet() {
    return this.#exchanges.length >= 5;
  }

  // `sent` and `received` are the page's milliseconds, and `server` is LSL's seconds in between.
  add(sent, server, received) {
    const offset = server - (sent + received) / 2000;
    const roundTrip = received - sent;
    // After the machine has slept, the two clocks may have moved apart, and earlier exchanges no longer hold.
    const agrees = (other) => Math.abs(other.offset - offset) * 1000 <= (other.roundTrip + roundTrip) / 2 + 5;
    this.#exchanges = [...this.#exchanges.filter(agrees), { offset, roundTrip }].slice(-KEPT);
  }

  toLsl(milliseconds) {
    const quickest = this.#exchanges.reduce((best, other) => (other.roundTrip < best.roundTrip ? other : best));
    return milliseconds / 1000 + quickest.offset;
  }
}
