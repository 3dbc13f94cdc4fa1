// A publisher's request, from the wire to the stored form and back.

#include <cstdint>
#include <cstdlib>

#include "daemon/archive/packing.h"
#include "daemon/archive/summary.h"
#include "daemon/ingest/admission.h"
#include "daemon/ingest/entries.h"
#include "daemon/ingest/validation.h"

namespace {

using namespace suavity;
using namespace suavity::daemon;

std::string without_columns(v1::Reading reading) {
  reading.clear_source_id();
  reading.clear_time();
  reading.clear_method();
  reading.clear_drift_changes();
  return reading.SerializeAsString();
}

void check_accepted(const Batch::Item& item) {
  v1::Reading sent;
  if (!sent.ParseFromString(std::string(item.body) + std::string(item.detail))) std::abort();
  check_reading(sent);
  if (!sent.ParseFromString(std::string(item.body))) std::abort();
  Summary().add(sent);

  std::string bytes;
  unpack_reading(pack_reading(sent.SerializeAsString()), bytes);
  v1::Reading stored;
  if (!stored.ParseFromString(bytes)) std::abort();
  if (without_columns(stored) != without_columns(sent)) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const google::protobuf::LogSilencer silencer;
  Admission admission;
  try {
    admission = admit({reinterpret_cast<const char*>(data), size}, "", 1);
  } catch (const Error&) {
    return 0;
  }
  v1::PublishReadingsResponse response;
  if (!response.ParseFromString(admission.response.SerializeAsString())) std::abort();
  for (const Entry& entry : admission.entries) {
    for (const Batch::Item& item : Batch::decode(entry.payload).items) check_accepted(item);
  }
  return 0;
}
