#include "daemon/ingest/admission.h"

#include <fmt/format.h>

#include "daemon/ingest/entries.h"
#include "daemon/ingest/validation.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"
#include "proto/rules.h"

namespace suavity::daemon {
namespace {

using Request = v1::PublishReadingsRequest;

constexpr std::uint64_t kMaxSequence = std::uint64_t{1} << 62;
constexpr std::size_t kEntryBytes = kMaxPayloadBytes - 2 * proto::kMaxReadingBytes;

struct Envelope {
  std::string_view run_id;
  std::uint64_t first_sequence = 0;
  std::vector<std::string_view> readings;
  std::string_view clips;
};

Envelope open_envelope(std::string_view request) try {
  Envelope envelope;
  for (ByteReader in(request); !in.done();) {
    const WireField field = read_field(in);
    if (field.type == WireField::kVarint && field.number == Request::kFirstSequenceFieldNumber) {
      envelope.first_sequence = ByteReader(field.value).varint();
    } else if (field.type == WireField::kString && field.number == Request::kRunIdFieldNumber) {
      envelope.run_id = field.value;
    } else if (field.type == WireField::kString && field.number == Request::kReadingsFieldNumber) {
      if (envelope.readings.size() == proto::kMaxBatchReadings) {
        throw Error(Code::kInvalidArgument,
                    fmt::format("a batch may have at most {} readings; send more batches",
                                proto::kMaxBatchReadings));
      }
      envelope.readings.push_back(field.value);
    } else if (field.type == WireField::kString && field.number == Request::kClipsFieldNumber) {
      envelope.clips = field.value;
    }
  }
  check_run_id(envelope.run_id);
  if (envelope.first_sequence < 1 || envelope.first_sequence > kMaxSequence) {
    throw Error(Code::kInvalidArgument, "first_sequence must be from 1 to 2^62");
  }
  return envelope;
} catch (const FormatError&) {
  throw Error(Code::kInvalidArgument, "the request is not a valid PublishReadingsRequest");
}

/// A valid reading, with its detail set apart.
class ReadingSplitter {
 public:
  /// Throws Error.
  void split(std::string_view bytes) try {
    if (bytes.size() > proto::kMaxReadingBytes) {
      throw Error(Code::kInvalidArgument, fmt::format("the reading has {} bytes; the limit is {}",
                                                      bytes.size(), proto::kMaxReadingBytes));
    }
    if (!reading_.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
      throw FormatError("a field is cut short, or a text is not UTF-8");
    }
    check_reading(reading_);
    body_.clear();
    detail_.clear();
    for (ByteReader in(bytes); !in.done();) {
      const WireField field = read_field(in);
      (field.number == v1::Reading::kDetailFieldNumber ? detail_ : body_).append(field.whole);
    }
    if (!reading_.has_time()) {
      set_ns(reading_.mutable_time(), now_ns());
      put_field(body_, v1::Reading::kTimeFieldNumber, reading_.time().SerializeAsString());
    }
  } catch (const FormatError& error) {
    throw Error(Code::kInvalidArgument, fmt::format("the reading is malformed: {}", error.what()));
  }

  [[nodiscard]] const std::string& source_id() const { return reading_.source_id(); }
  [[nodiscard]] Batch::Item item(std::uint64_t sequence) const {
    return {static_cast<std::int64_t>(sequence), body_, detail_};
  }

 private:
  v1::Reading reading_;
  std::string body_;
  std::string detail_;
};

}  // namespace

Admission admit(std::string_view request, std::string_view allowed_prefix,
                std::int64_t max_sources) {
  const Envelope envelope = open_envelope(request);
  Admission admission;
  admission.clips = envelope.clips;
  admission.response.set_run_id(std::string(envelope.run_id));
  std::uint64_t sequence = envelope.first_sequence - 1;
  const auto refuse = [&](v1::Refusal::Reason reason, const std::string& message) {
    v1::Refusal& refusal = *admission.response.add_refusals();
    refusal.set_sequence(sequence);
    refusal.set_reason(reason);
    refusal.set_message(message);
  };

  ReadingSplitter splitter;
  for (const std::string_view bytes : envelope.readings) {
    ++sequence;
    try {
      splitter.split(bytes);
    } catch (const Error& error) {
      refuse(v1::Refusal::INVALID_READING, error.what());
      continue;
    }
    if (!splitter.source_id().starts_with(allowed_prefix)) {
      refuse(v1::Refusal::SOURCE_NOT_ALLOWED,
             fmt::format("the token may publish only sources that start with {}, and not {}",
                         quote(allowed_prefix), quote(splitter.source_id())));
      continue;
    }
    if (admission.entries.empty() || admission.entries.back().payload.size() > kEntryBytes) {
      admission.entries.push_back({kBatchKind, Batch::header(envelope.run_id, max_sources)});
    }
    Batch::append(admission.entries.back().payload, splitter.item(sequence));
    ++admission.entries.back().weight;
  }
  admission.response.set_last_sequence(sequence);
  return admission;
}

}  // namespace suavity::daemon
