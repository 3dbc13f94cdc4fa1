#include "gst-plugin/outgoing_reading.h"

#include <google/protobuf/reflection.h>

#include <vector>

#include "common/text.h"
#include "proto/convert.h"
#include "proto/rules.h"
#include "proto/time_messages.h"

namespace suavity::gst {
namespace {

namespace pb = google::protobuf;

v1::Reading::Clock to_message(ClockKind clock) {
  switch (clock) {
    case ClockKind::kNtp:
      return v1::Reading::NTP;
    case ClockKind::kPtp:
      return v1::Reading::PTP;
    case ClockKind::kStartTime:
      return v1::Reading::START_TIME;
    case ClockKind::kHost:
      break;
  }
  return v1::Reading::HOST;
}

/// Valid UTF-8 that the daemon will take, cut between characters.
std::string fit_reason(std::string_view reason) {
  std::string text = common::valid_utf8(reason);
  if (text.size() > proto::kMaxNoSignalReasonBytes) {
    text.resize(g_utf8_prev_char(&text[proto::kMaxNoSignalReasonBytes + 1]) - text.data());
  }
  return text;
}

GstStructure* to_structure(const pb::Message& message, const char* name);

template <typename Setter, typename T>
GValue make_value(GType type, Setter set, T content) {
  GValue value = G_VALUE_INIT;
  set(g_value_init(&value, type), content);
  return value;
}

GValue text_value(const std::string& text) {
  return make_value(G_TYPE_STRING, g_value_set_string, text.c_str());
}

GValue message_value(const pb::Message& message, const pb::FieldDescriptor* field) {
  if (field->message_type() == pb::Duration::descriptor()) {
    const nanoseconds duration = proto::from_message(static_cast<const pb::Duration&>(message));
    return make_value(G_TYPE_UINT64, g_value_set_uint64, duration.count());
  }
  if (field->message_type() == pb::Timestamp::descriptor()) {
    return text_value(
        common::format_utc(proto::from_message(static_cast<const pb::Timestamp&>(message))));
  }
  return make_value(GST_TYPE_STRUCTURE, g_value_take_boxed,
                    to_structure(message, field->name().c_str()));
}

/// The field's value, or with an `index` of 0 or more, that element of a list. Lists of floats
/// are left to list_value().
GValue field_value(const pb::Message& message, const pb::FieldDescriptor* field, int index) {
  const pb::Reflection& fields = *message.GetReflection();
  const bool single = index < 0;
  switch (field->cpp_type()) {
    case pb::FieldDescriptor::CPPTYPE_DOUBLE:
      return make_value(G_TYPE_DOUBLE, g_value_set_double,
                        single ? fields.GetDouble(message, field)
                               : fields.GetRepeatedDouble(message, field, index));
    case pb::FieldDescriptor::CPPTYPE_FLOAT:
      return make_value(G_TYPE_FLOAT, g_value_set_float, fields.GetFloat(message, field));
    case pb::FieldDescriptor::CPPTYPE_UINT32:
      return make_value(G_TYPE_UINT, g_value_set_uint,
                        single ? fields.GetUInt32(message, field)
                               : fields.GetRepeatedUInt32(message, field, index));
    case pb::FieldDescriptor::CPPTYPE_STRING:
      return text_value(single ? fields.GetString(message, field)
                               : fields.GetRepeatedString(message, field, index));
    case pb::FieldDescriptor::CPPTYPE_ENUM:
      return text_value(
          (single ? fields.GetEnum(message, field) : fields.GetRepeatedEnum(message, field, index))
              ->name());
    case pb::FieldDescriptor::CPPTYPE_MESSAGE:
      return message_value(single ? fields.GetMessage(message, field)
                                  : fields.GetRepeatedMessage(message, field, index),
                           field);
    default:
      throw std::logic_error(field->full_name() + " has a type that bus messages lack");
  }
}

GValue list_value(const pb::Message& message, const pb::FieldDescriptor* field) {
  const int count = message.GetReflection()->FieldSize(message, field);
  GValue list = G_VALUE_INIT;
  gst_value_array_init(&list, count);
  if (field->cpp_type() != pb::FieldDescriptor::CPPTYPE_FLOAT) {
    for (int i = 0; i < count; ++i) {
      GValue element = field_value(message, field, i);
      gst_value_array_append_and_take_value(&list, &element);
    }
    return list;
  }
  // Most of a reading is lists of floats, so the field and the type are looked up once for each.
  const auto values = message.GetReflection()->GetRepeatedFieldRef<float>(message, field);
  const GValue zero = make_value(G_TYPE_FLOAT, g_value_set_float, 0.0F);
  for (int i = 0; i < count; ++i) {
    GValue element = zero;
    g_value_set_float(&element, values.Get(i));
    gst_value_array_append_and_take_value(&list, &element);
  }
  return list;
}

GstStructure* to_structure(const pb::Message& message, const char* name) {
  Owned<GstStructure> structure(gst_structure_new_empty(name));
  std::vector<const pb::FieldDescriptor*> present;
  message.GetReflection()->ListFields(message, &present);
  for (const pb::FieldDescriptor* field : present) {
    GValue value =
        field->is_repeated() ? list_value(message, field) : field_value(message, field, -1);
    gst_structure_take_value(structure.get(), field->name().c_str(), &value);
  }
  return structure.release();
}

}  // namespace

OutgoingReading::OutgoingReading(const Reading& reading, const StreamConfig& config,
                                 nanoseconds stream_time, const Stamp& stamp,
                                 std::string_view remark)
    : message_(std::make_unique<v1::Reading>(
          proto::to_message_without_detail(reading, config.settings))),
      detail_(reading.detail) {
  message_->set_source_id(config.source_id);
  *message_->mutable_stream_time() = proto::to_message(stream_time);
  *message_->mutable_time() = proto::to_message(stamp.time);
  message_->set_clock(to_message(stamp.clock));
  if (reading.state == State::kNoSignal) {
    message_->set_no_signal_reason(fit_reason(remark));
  } else {
    message_->set_warning(fit_reason(remark));
  }
}

OutgoingReading::~OutgoingReading() = default;

v1::Reading OutgoingReading::whole() const {
  v1::Reading message = *message_;
  if (detail_) *message.mutable_detail() = proto::to_message(*detail_);
  return message;
}

std::string OutgoingReading::serialised() const { return message_->SerializeAsString(); }

std::string OutgoingReading::serialised_detail() const {
  v1::Reading message;
  if (detail_) *message.mutable_detail() = proto::to_message(*detail_);
  return message.SerializeAsString();
}

std::string OutgoingReading::json() const { return proto::to_json(whole()); }

Owned<GstStructure> OutgoingReading::structure(bool with_detail) const {
  return Owned<GstStructure>(with_detail ? to_structure(whole(), "suavity")
                                         : to_structure(*message_, "suavity"));
}

}  // namespace suavity::gst
