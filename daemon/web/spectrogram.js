// A picture of a sound: time across, frequency up on a logarithmic scale, and level as colour.
// It is a short-time Fourier transform with a Hann window.

import { h } from "./dom.js";

const WIDTH = 640;
const HEIGHT = 200;
const WINDOW_SECONDS = 0.02;
const LOWEST_HZ = 80;
const HIGHEST_HZ = 24_000;
const RANGE_DB = 70;
/** From quiet to loud, ever lighter, so that it reads without colour too. */
const COLOURS = [[8, 10, 30], [60, 24, 110], [160, 44, 110], [235, 105, 45], [252, 240, 170]];

/** In place, for a length that is a power of two. @param {number} size */
function fourierTransform(size) {
  const cos = Float64Array.from({ length: size / 2 }, (_, k) => Math.cos(2 * Math.PI * k / size));
  const sin = Float64Array.from({ length: size / 2 }, (_, k) => -Math.sin(2 * Math.PI * k / size));
  const reversed = new Uint32Array(size);
  for (let i = 1; i < size; i++) reversed[i] = (reversed[i >> 1] >> 1) | (i & 1 ? size / 2 : 0);
  /** The power in each bin up to half the sample rate. @param {Float64Array} frame */
  return (frame) => {
    const re = frame.map((_, i) => frame[reversed[i]]);
    const im = new Float64Array(size);
    for (let half = 1; half < size; half *= 2) {
      for (let start = 0; start < size; start += 2 * half) {
        for (let k = 0; k < half; k++) {
          const a = start + k, b = a + half, turn = k * size / (2 * half);
          const x = re[b] * cos[turn] - im[b] * sin[turn];
          const y = re[b] * sin[turn] + im[b] * cos[turn];
          re[b] = re[a] - x;
          im[b] = im[a] - y;
          re[a] += x;
          im[a] += y;
        }
      }
    }
    return re.subarray(0, size / 2).map((x, i) => x * x + im[i] * im[i]);
  };
}

/** @param {number} share Of the height, from the bottom. */
const frequencyAt = (share) => LOWEST_HZ * (HIGHEST_HZ / LOWEST_HZ) ** share;

/**
 * Power density in dB, row by row from the top. A cell has the loudest bin in it, so that no tone
 * falls between two rows.
 * @param {Int16Array} samples @param {number} rateHz
 */
export function measure(samples, rateHz) {
  const size = 2 ** Math.round(Math.log2(WINDOW_SECONDS * rateHz));
  const power = fourierTransform(size);
  const hann = Float64Array.from({ length: size }, (_, i) => Math.sin(Math.PI * i / size) ** 2);
  const edges = Array.from({ length: HEIGHT + 1 }, (_, row) => Math.round(frequencyAt(row / HEIGHT) * size / rateHz));
  const levels = new Float32Array(WIDTH * HEIGHT);
  for (let column = 0; column < WIDTH; column++) {
    const first = Math.floor(column * Math.max(0, samples.length - size) / (WIDTH - 1));
    const bins = power(hann.map((weight, i) => weight * (samples[first + i] ?? 0)));
    for (let row = 0; row < HEIGHT; row++) {
      let loudest = bins[edges[row]] ?? 0;
      for (let bin = edges[row] + 1; bin < edges[row + 1]; bin++) loudest = Math.max(loudest, bins[bin] ?? 0);
      levels[(HEIGHT - 1 - row) * WIDTH + column] = 10 * Math.log10(loudest / (size * rateHz) + 1e-12);
    }
  }
  return levels;
}

/** @param {string} label What it shows, for those who cannot see it. */
export function spectrogram(label) {
  const canvas = h("canvas", { width: `${WIDTH}`, height: `${HEIGHT}`, role: "img", "aria-label": label });
  const ticks = [100, 300, 1000, 3000, 10_000].map((hz) => {
    const tick = h("span", {}, hz < 1000 ? `${hz} Hz` : `${hz / 1000} kHz`);
    tick.style.bottom = `${100 * Math.log(hz / LOWEST_HZ) / Math.log(HIGHEST_HZ / LOWEST_HZ)}%`;
    return tick;
  });
  return {
    element: h("div", { class: "spectrogram" }, canvas, ...ticks),
    /** @param {Float32Array} levels @param {number} topDb The level of the lightest colour. */
    draw(levels, topDb) {
      const image = new ImageData(WIDTH, HEIGHT);
      levels.forEach((level, cell) => {
        const place = Math.min(Math.max(1 + (level - topDb) / RANGE_DB, 0), 0.9999) * (COLOURS.length - 1);
        const low = Math.floor(place);
        for (let part = 0; part < 3; part++) {
          image.data[4 * cell + part] = COLOURS[low][part] + (place - low) * (COLOURS[low + 1][part] - COLOURS[low][part]);
        }
        image.data[4 * cell + 3] = 255;
      });
      canvas.getContext("2d")?.putImageData(image, 0, 0);
    },
  };
}
