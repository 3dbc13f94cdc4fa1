// Plain RTP. Waking for each packet would cost far more than the analysis, so the socket is read
// in batches, and the kernel says when each packet came.

#include <fmt/core.h>
#include <gio/gio.h>
#include <net/if.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <thread>

#include "cli/listen/capture.h"
#include "cli/listen/rtp/receiver.h"
#include "cli/listen/transports/glib_handles.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

/// A second of 8-channel L24, as far as the kernel allows.
constexpr int kSocketBytes = 2 << 20;
constexpr std::size_t kMaxDatagramBytes = 64 << 10;
constexpr std::size_t kBatch = 64;
/// The rest between reads shrinks if a batch fills, since the kernel's default buffer holds only
/// some hundreds of packets.
constexpr nanoseconds kLongestRest = 40ms;
constexpr nanoseconds kShortestRest = 2ms;

[[noreturn]] void fail(std::string_view what, GError* error) {
  const gst::Owned<GError> owned(error);
  throw std::runtime_error(fmt::format("{}: {}", what, error->message));
}

Object<GInetAddress> resolve(const std::string& host, GCancellable* cancel) {
  GError* error = nullptr;
  GList* found = g_resolver_lookup_by_name(Object<GResolver>(g_resolver_get_default()).get(),
                                           host.c_str(), cancel, &error);
  if (found == nullptr) fail("its address is not known", error);
  Object<GInetAddress> first(G_INET_ADDRESS(g_object_ref(found->data)));
  g_resolver_free_addresses(found);
  return first;
}

Object<GSocket> open_socket(GInetAddress* address, int port, const std::string& interface) {
  GError* error = nullptr;
  Object<GSocket> socket(g_socket_new(g_inet_address_get_family(address), G_SOCKET_TYPE_DATAGRAM,
                                      G_SOCKET_PROTOCOL_UDP, &error));
  if (!socket) fail("there is no socket for it", error);
  g_socket_set_option(socket.get(), SOL_SOCKET, SO_RCVBUF, kSocketBytes, nullptr);
  g_socket_set_option(socket.get(), SOL_SOCKET, SO_TIMESTAMPNS, 1, nullptr);
  // Of two sockets on one unicast port, only one would get the packets.
  const gboolean multicast = g_inet_address_get_is_multicast(address);
  const bool v6_group = multicast && g_inet_address_get_family(address) == G_SOCKET_FAMILY_IPV6;
  const Object<GSocketAddress> place(G_SOCKET_ADDRESS(
      g_object_new(G_TYPE_INET_SOCKET_ADDRESS, "address", address, "port", port, "scope-id",
                   v6_group ? if_nametoindex(interface.c_str()) : 0, nullptr)));
  if (!g_socket_bind(socket.get(), place.get(), multicast, &error)) {
    fail(g_error_matches(error, G_IO_ERROR, G_IO_ERROR_ADDRESS_IN_USE)
             ? fmt::format("another program is listening on port {}", port)
             : "the address must be this computer's or a multicast group, not the sender's",
         error);
  }
  if (multicast &&
      !g_socket_join_multicast_group(socket.get(), address, FALSE,
                                     interface.empty() ? nullptr : interface.c_str(), &error)) {
    fail("its group cannot be joined (see --interface)", error);
  }
  return socket;
}

class Datagrams {
 public:
  /// Calls `take(datagram, arrival, origin)` for a batch of those that wait, and returns their
  /// number.
  template <typename Take>
  std::size_t read(GSocket* socket, const Take& take) {
    for (std::size_t i = 0; i < kBatch; ++i) {
      Slot& slot = slots_[i];
      slot.room = {&bytes_[i * kMaxDatagramBytes], kMaxDatagramBytes};
      msghdr& header = messages_[i].msg_hdr;
      header.msg_name = &slot.origin;
      header.msg_namelen = sizeof slot.origin;
      header.msg_iov = &slot.room;
      header.msg_iovlen = 1;
      header.msg_control = slot.control.data();
      header.msg_controllen = slot.control.size();
    }
    const int count =
        recvmmsg(g_socket_get_fd(socket), messages_.data(), kBatch, MSG_DONTWAIT, nullptr);
    const nanoseconds now = monotonic_now();
    const nanoseconds wall_now = std::chrono::system_clock::now().time_since_epoch();
    for (int i = 0; i < count; ++i) {
      msghdr& header = messages_[i].msg_hdr;
      // The kernel stamps by the wall clock, which may have been set since.
      const nanoseconds age = std::max(wall_now - stamp_of(header).value_or(wall_now), 0ns);
      take(std::string_view(&bytes_[i * kMaxDatagramBytes], messages_[i].msg_len),
           std::max(now - age, last_empty_ - kLongestRest),
           std::string_view(static_cast<const char*>(header.msg_name), header.msg_namelen));
    }
    return std::max(count, 0);
  }

  /// Says that all which came before `time` has been read.
  void note_empty(nanoseconds time) { last_empty_ = time; }

 private:
  struct Slot {
    iovec room;
    sockaddr_storage origin;
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(timespec))> control;
  };

  static std::optional<nanoseconds> stamp_of(msghdr& header) {
    const cmsghdr* control = CMSG_FIRSTHDR(&header);
    if (control == nullptr || control->cmsg_type != SCM_TIMESTAMPNS) return std::nullopt;
    timespec stamp{};
    std::memcpy(&stamp, CMSG_DATA(control), sizeof stamp);
    return std::chrono::seconds(stamp.tv_sec) + nanoseconds(stamp.tv_nsec);
  }

  /// Not cleared, so that only the pages that packets reach take memory.
  std::unique_ptr<char[]> bytes_ =
      std::make_unique_for_overwrite<char[]>(kBatch * kMaxDatagramBytes);
  std::array<Slot, kBatch> slots_{};
  std::array<mmsghdr, kBatch> messages_{};
  nanoseconds last_empty_ = monotonic_now();
};

}  // namespace

void capture_rtp(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  const Cancellation cancellation(stop);
  const Object<GInetAddress> address = resolve(microphone.location, cancellation.get());
  RtpReceiver receiver(feed, microphone.formats, microphone.format, microphone.latency);
  Datagrams datagrams;
  const Object<GSocket> sound = open_socket(address.get(), microphone.port, microphone.interface);
  // Sender reports, which carry the sender's time, come to the odd port above an even one.
  const Object<GSocket> reports =
      microphone.port % 2 == 0
          ? open_socket(address.get(), microphone.port + 1, microphone.interface)
          : nullptr;

  nanoseconds rest = kShortestRest;
  while (!stop.stop_requested()) {
    const nanoseconds now = monotonic_now();
    if (reports) {
      datagrams.read(reports.get(), [&](std::string_view datagram, nanoseconds arrival, auto) {
        receiver.take_rtcp(datagram, arrival);
      });
    }
    const std::size_t count =
        datagrams.read(sound.get(), std::bind_front(&RtpReceiver::take, &receiver));
    if (count == kBatch) {
      rest = std::max(rest * 3 / 4, kShortestRest);
      continue;
    }
    datagrams.note_empty(now);
    receiver.flush(now);
    if (count == 0) {
      pollfd wanted{g_socket_get_fd(sound.get()), POLLIN, 0};
      poll(&wanted, 1, 100);
    } else {
      std::this_thread::sleep_for(rest);
      rest = std::min(rest * 17 / 16, kLongestRest);
    }
  }
}

}  // namespace suavity::cli
