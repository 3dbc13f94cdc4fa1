// Calls a daemon with the stock browser client in each of its encodings, and prints what came back.
// Usage: node connect_client.mjs URL DESCRIPTOR_SET TOKEN

import { readFileSync } from "node:fs";
import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";

const [baseUrl, descriptors, token] = process.argv.slice(2);
const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(descriptors)));
const options = { headers: { Authorization: `Bearer ${token}` } };

const failure = (promise) => promise.then(() => null, (error) => [Code[error.code], error.rawMessage]);

async function firstReading(stream) {
  for await (const { readings } of stream) if (readings.length) return readings[0];
}

for (const create of [createConnectTransport, createGrpcWebTransport]) {
  for (const useBinaryFormat of [false, true]) {
    const transport = create({ baseUrl, useBinaryFormat });
    const client = (name) => createClient(registry.getService(`suavity.v1.${name}`), transport);
    const sources = client("SourceService");
    const readings = client("ReadingService");
    const backup = { bytes: 0, totalBytes: -1 };
    for await (const { data, totalBytes } of client("AdminService").downloadBackup({}, options)) {
      backup.bytes += data.length;
      backup.totalBytes = Number(totalBytes);
    }
    const latest = { start: { case: "latest", value: true } };
    console.log(JSON.stringify({
      listed: (await sources.listSources({}, options)).sources.map((source) => source.sourceId),
      overall: (await firstReading(readings.watchReadings(latest, options))).suavity.overall,
      backupWhole: backup.bytes === backup.totalBytes,
      unknown: await failure(sources.getSource({ sourceId: "nobody" }, options)),
      anonymous: await failure(sources.listSources({})),
      anonymousStream: await failure(firstReading(readings.watchReadings(latest))),
    }));
  }
}
process.exit(0);
