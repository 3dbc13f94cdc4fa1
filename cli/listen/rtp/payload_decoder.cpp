#include "cli/listen/rtp/payload_decoder.h"

#include <fmt/core.h>
#include <gst/rtp/rtp.h>

#include <algorithm>
#include <stdexcept>

#include "cli/audio/pipelines.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

/// RFC 3551 packs G.726's samples into bytes from the lowest bit up, and AAL2 from the highest
/// down.
std::string in_aal2_order(std::string_view payload, std::size_t bits) {
  std::string packed(payload.size(), '\0');
  for (std::size_t from = 0; from < 8 * payload.size() / bits * bits; ++from) {
    const std::size_t to = from - from % bits + (bits - 1 - from % bits);
    const int bit = static_cast<unsigned char>(payload[from / 8]) >> from % 8 & 1;
    packed[to / 8] = static_cast<char>(packed[to / 8] | bit << (7 - to % 8));
  }
  return packed;
}

}  // namespace

PayloadDecoder::PayloadDecoder(const RtpFormat& format, const BlockHandler& on_block)
    : encoding_(format.encoding),
      rate_hz_(format.rate_hz),
      decoder_([on_block](const AudioBlock& block, auto) { on_block(block); }),
      output_(GST_PAD(gst_object_ref_sink(gst_pad_new("packets", GST_PAD_SRC)))) {
  if (int kilobits = 0;
      encoding_.starts_with("G726-") && parse_number(encoding_.substr(5), kilobits)) {
    g726_bits_ = std::clamp(kilobits / 8, 2, 5);
  }
  const gst::Owned<GstCaps> caps(gst_caps_from_string(format.caps.c_str()));
  // With these, decodebin need not guess from the first packets.
  g_object_set(decoder_.input(), "sink-caps", caps.get(), nullptr);
  gst_pad_link_full(output_.get(), sink_pad_of(decoder_.input()).get(), GST_PAD_LINK_CHECK_NOTHING);
  gst_pad_set_active(output_.get(), TRUE);
  decoder_.start();
  GstSegment segment;
  gst_segment_init(&segment, GST_FORMAT_TIME);
  gst_pad_push_event(output_.get(), gst_event_new_stream_start("packets"));
  gst_pad_push_event(output_.get(), gst_event_new_caps(caps.get()));
  gst_pad_push_event(output_.get(), gst_event_new_segment(&segment));
}

void PayloadDecoder::decode(const RtpPacket& packet, bool after_loss) {
  const std::string repacked = g726_bits_ != 0 ? in_aal2_order(packet.payload, g726_bits_) : "";
  const std::string_view payload = g726_bits_ != 0 ? repacked : packet.payload;
  time_ += std::max(time_between(timestamp_.value_or(packet.timestamp), packet.timestamp, rate_hz_),
                    std::chrono::nanoseconds(0));
  timestamp_ = packet.timestamp;

  // A header of our own hides a change of SSRC or numbering from the depayloader.
  GstBuffer* buffer = gst_rtp_buffer_new_allocate(payload.size(), 0, 0);
  GstRTPBuffer mapped = GST_RTP_BUFFER_INIT;
  gst_rtp_buffer_map(buffer, GST_MAP_WRITE, &mapped);
  gst_rtp_buffer_set_payload_type(&mapped, packet.payload_type);
  gst_rtp_buffer_set_seq(&mapped, sequence_ += after_loss ? 2 : 1);
  gst_rtp_buffer_set_timestamp(&mapped, packet.timestamp);
  gst_rtp_buffer_set_marker(&mapped, gboolean{packet.marker});
  std::ranges::copy(payload, static_cast<char*>(gst_rtp_buffer_get_payload(&mapped)));
  gst_rtp_buffer_unmap(&mapped);
  GST_BUFFER_PTS(buffer) = time_.count();

  const GstFlowReturn flow = gst_pad_push(output_.get(), buffer);
  decoder_.rethrow();
  if (decoder_.wait_for_end({}) || flow != GST_FLOW_OK) {
    const std::string cause = decoder_.error().value_or("");
    throw std::runtime_error(
        cause.starts_with("GStreamer")
            ? fmt::format("it sends {}: {}", encoding_, cause)
            : fmt::format(
                  "its packets cannot be decoded as {} at {} Hz; correct the format, or set "
                  "the sender to another encoding",
                  encoding_, rate_hz_));
  }
}

}  // namespace suavity::cli
