// What the kernels share. Highway has this read once for each instruction set, by toggling a macro.
#if defined(SUAVITY_VECTORS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef SUAVITY_VECTORS_INL_H
#undef SUAVITY_VECTORS_INL_H
#else
#define SUAVITY_VECTORS_INL_H
#endif

#include <hwy/highway.h>

#include <cstddef>

#include "suavity/signal/kernels.h"

HWY_BEFORE_NAMESPACE();
namespace suavity::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Wide = hn::CappedTag<float, kPadding>;
using Four = hn::CappedTag<float, 4>;
using One = hn::CappedTag<float, 1>;

/// The exponent's bits, plus a cubic through the logarithm of the mantissa.
template <typename Tag, typename Vector>
HWY_INLINE Vector log2(Tag d, Vector value) {
  const hn::RebindToSigned<Tag> bits_tag;
  const auto bits = hn::BitCast(bits_tag, value);
  const auto exponent = hn::ConvertTo(d, hn::Sub(hn::ShiftRight<23>(bits), hn::Set(bits_tag, 127)));
  const auto fraction = hn::Mul(hn::ConvertTo(d, hn::And(bits, hn::Set(bits_tag, 0x7FFFFF))),
                                hn::Set(d, 1.0F / 0x800000));
  const auto curve = hn::MulAdd(hn::MulAdd(fraction, hn::Set(d, 0.1564F), hn::Set(d, -0.5773F)),
                                fraction, hn::Set(d, 1.4209F));
  return hn::MulAdd(curve, fraction, exponent);
}

}  // namespace suavity::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
