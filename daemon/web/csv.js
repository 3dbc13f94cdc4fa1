// A trend as a file for a spreadsheet. Its only text is the source id, which cannot hold a comma
// or a quote, nor start like a formula.

import { download } from "./dom.js";
import * as format from "./format.js";

/** @type {Quantity[]} */
const QUANTITIES = ["drift", "overall", "rhythmic", "tonal", "harmonic", "period_seconds", "level_dbfs", "level_db_spl"];
/** After the duties. @type {Quantity[]} */
const SPEEDS = ["rpm", "fundamental_hz"];
/** @type {(keyof Statistics)[]} */
const STATISTICS = ["min", "mean", "max"];
const DUTIES = Object.keys(format.DUTIES);

/** @param {Quantity[]} quantities */
const headings = (quantities) => quantities.flatMap((quantity) => STATISTICS.map((statistic) => `${quantity}_${statistic}`));

/** @param {TrendBucket} bucket @param {Quantity[]} quantities */
const cells = (bucket, quantities) => quantities.flatMap((quantity) => STATISTICS.map((statistic) => bucket[quantity]?.[statistic] ?? ""));

/** Empty where no reading had a duty. @param {TrendBucket} bucket @param {string} name */
const secondsOf = ({ duties }, name) =>
  (duties ? format.milliseconds(duties.find(({ duty }) => duty === name)?.duration) / 1000 : "");

/** @param {string} sourceId @param {Trend} trend */
export function downloadCsv(sourceId, { buckets = [], bucket_duration }) {
  const rows = [
    ["source_id", "start_time", "duration_seconds", "reading_count",
      ...headings(QUANTITIES), ...DUTIES.map((duty) => `${duty.toLowerCase()}_seconds`), ...headings(SPEEDS)],
    ...buckets.map((bucket) => [sourceId, bucket.start_time, format.milliseconds(bucket_duration) / 1000,
      bucket.reading_count, ...cells(bucket, QUANTITIES), ...DUTIES.map((duty) => secondsOf(bucket, duty)),
      ...cells(bucket, SPEEDS)]),
  ];
  download(`${sourceId}.csv`, new Blob(rows.map((row) => `${row.join()}\r\n`), { type: "text/csv" }));
}
