#pragma once

#include <gio/gio.h>

#include <string>

// Neither gRPC nor GLib says which certificate it refused, or why. These do.

namespace suavity::daemon {

/// Such as "the certificate CN=pager expired on 2026-01-01T00:00:00Z".
std::string describe_refusal(GTlsCertificate* refused, GTlsCertificateFlags errors);

/// Logs why a client was turned away: each text once a minute, and few in all.
void log_refusal(const std::string& description);

/// From now on, logs each client certificate that gRPC refuses. It changes no verdict.
void log_grpc_refusals();

}  // namespace suavity::daemon
