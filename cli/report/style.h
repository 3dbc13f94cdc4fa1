#pragma once

#include <string_view>

namespace suavity::cli {

/// Light, dark and print. The charts use it too.
inline constexpr std::string_view kReportStyle = R"css(
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --ink: #1b2330; --soft: #5a6576; --line: #dde1e8;
  --advice: #a84a00; --advice-back: #fff4e6; --alarm: #b3261e; --good: #17753a;
  --s0: #1f66c1; --s1: #c2366b; --s2: #8f46c2; --s3: #0b8068; --s4: #6f7500; --s5: #55657d;
  --series: var(--s0);
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #11151c; --card: #1a202a; --ink: #e6eaf0; --soft: #9ba7b8; --line: #323b4a;
    --advice: #ffb15e; --advice-back: #33271a; --alarm: #ff8f87; --good: #62d288;
    --s0: #6cb0ff; --s1: #ff8db3; --s2: #c99bf2; --s3: #46cfae; --s4: #c9cf4f; --s5: #a9b8cf;
  }
}
.series-0 { --series: var(--s0) } .series-1 { --series: var(--s1) }
.series-2 { --series: var(--s2) } .series-3 { --series: var(--s3) }
.series-4 { --series: var(--s4) } .series-5 { --series: var(--s5) }
svg .pulse { --series: var(--ink) }
svg .advised, .notes .advised { --series: var(--advice) }

* { box-sizing: border-box }
body {
  max-width: 74rem; margin: 0 auto; padding: 2rem 1rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif;
  font-variant-numeric: tabular-nums;
}
body.wide { max-width: 104rem }
h1, h2, h3, h4, p, dl, dd, figure { margin: 0 }
h1 { font-size: 1.7rem; letter-spacing: -.02em }
h2 { font-size: 1.15rem; overflow-wrap: anywhere }
h3 {
  margin-bottom: .5rem; color: var(--soft);
  font-size: .75rem; letter-spacing: .08em; text-transform: uppercase;
}
h4 { display: inline; margin-right: .4rem; font-size: 1rem }
a { color: inherit }
small, dt, figcaption, .soft { color: var(--soft); font-size: .85rem; font-weight: 400 }
.card {
  margin-top: 1.25rem; padding: 1.25rem 1.4rem; min-width: 0;
  background: var(--card); border: 1px solid var(--line); border-radius: 12px;
}
.files, .pair {
  display: grid; gap: 1.25rem 2.5rem; align-content: start;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, 26rem), 1fr));
}
.files { gap: 0 1.25rem }
.chords { grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)) }
/* Files in a row share their rows, so that like stands beside like. */
.file {
  display: grid; grid-template-rows: subgrid; grid-template-columns: minmax(0, 1fr);
  grid-row: span 5; border-top: 4px solid var(--series);
}
.file > * + * { margin-top: 1.4rem }
.facts { display: flex; flex-wrap: wrap; gap: .25rem 1.1rem; margin-top: .5rem }
.facts dd { font-weight: 600 }
.message { margin-top: .6rem; color: var(--alarm); font-size: .9rem; overflow-wrap: anywhere }
.scores { display: grid; grid-template-columns: minmax(0, 16rem) 1fr; gap: 1rem; align-items: center }
.scores dl { display: grid; grid-template-columns: auto 1fr; gap: .15rem .75rem; align-items: baseline }
.scores dd { font-weight: 600; white-space: nowrap }
.headline { display: flex; gap: .6rem; align-items: baseline }
.overall { color: var(--series); font-size: 2.4rem; font-weight: 600; line-height: 1.25 }
p.design { color: var(--series); font-weight: 600; overflow-wrap: anywhere }
.file > header { display: flex; flex-direction: column }
.file > header .player { margin-top: auto; padding-top: .75rem; max-width: 34rem }
.players { display: grid; grid-template-columns: repeat(auto-fit, minmax(12rem, 1fr)); gap: .5rem 1rem }
.players { margin-top: .5rem }
audio { display: block; width: 100%; height: 2.5rem }
.advice { padding: .8rem 1rem; border-radius: 8px; background: var(--advice-back) }
.advice h3 { margin-bottom: .2rem; color: var(--advice) }
.advice.none { --advice: var(--soft); background: var(--page) }
.advice strong { display: block; font-size: 1.1rem }
.chord > div { display: grid; grid-template-columns: 360fr 132fr; align-items: center }
.notes { display: flex; flex-wrap: wrap; gap: .25rem; margin: .2rem 0 0; padding: 0; font-size: .8rem }
.notes li { list-style: none; padding: 0 .45rem; border: 1px solid var(--line); border-radius: 1rem }
.notes .advised { border-color: var(--series); color: var(--series); font-weight: 600 }
.transitions { display: grid; grid-template-columns: repeat(auto-fill, minmax(8rem, 1fr)); gap: .75rem }
.transitions { margin-bottom: .5rem; text-align: center }
.transitions b { display: block; color: var(--ink) }
.comparison > * + *, details > .verdict { margin-top: 1rem }
.verdict { padding-left: .9rem; border-left: 4px solid var(--answer, var(--soft)); overflow-wrap: anywhere }
.verdict code { white-space: nowrap }
.verdict h2 { color: var(--answer, var(--ink)); font-size: 1.3rem; line-height: 1.3 }
.better { --answer: var(--good) } .worse { --answer: var(--alarm) }
.summary { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; align-items: center; justify-content: center }
.summary > svg { width: 16rem }
.summary > div { flex: 1 1 auto; overflow-x: auto }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.25rem; margin: .4rem 0; padding: 0 }
.legend li { list-style: none; overflow-wrap: anywhere }
table { width: 100%; border-collapse: collapse }
th, td { padding: .4rem .6rem; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap }
thead th { color: var(--soft); font-size: .85rem; font-weight: 400 }
th:first-child { min-width: 10rem; text-align: left; white-space: normal; overflow-wrap: anywhere }
tr.take, tr.take th, tr.take b { color: var(--soft); font-size: .85rem; font-weight: 400 }
tr.design + tr.take > * { padding-top: 1.2rem }
tbody th::before, .legend li::before { content: "●"; margin-right: .5rem; color: var(--series) }
tr.take th::before { content: "○" }
.guide { display: grid; grid-template-columns: repeat(auto-fit, minmax(14rem, 1fr)); gap: .9rem 2rem }
.guide dt { color: var(--ink); font-weight: 600 }
.guide dd { color: var(--soft); font-size: .85rem }

svg { display: block; width: 100%; height: auto; overflow: visible; stroke-linejoin: round }
text { fill: var(--soft); font-size: 10px; text-anchor: middle; dominant-baseline: central }
text.label { fill: var(--ink); font-size: 12.5px }
text.inverse { fill: var(--card); font-size: 11px; font-weight: 700 }
.grid { fill: none; stroke: var(--line) }
.wheel .grid, .radar .grid { stroke: var(--soft); opacity: .35 }
.axis, .beat { stroke: var(--soft); stroke-width: .75 }
.beat { stroke-dasharray: 2 3 }
.curve { fill: none; stroke: var(--series); stroke-width: 1.1 }
.cycle .curve { stroke-width: 1.6 }
.overlay .curve { stroke-width: 1.5; vector-effect: non-scaling-stroke; opacity: .9 }
.overlay.wide { max-width: 76rem }
.overlay.narrow { display: none }
.area { fill: var(--series); opacity: .16 }
.figure { fill: var(--series); fill-opacity: .18; stroke: var(--series); stroke-width: 1.75 }
.image { fill: none; stroke: var(--ink); stroke-dasharray: 3 3 }
.stem { stroke: var(--series) }
.spectrum .stem.pulse { opacity: .3 }
.stem.advised { stroke-width: 1.5; stroke-dasharray: 4 3 }
.mark { fill: var(--series) }
.mark.note:not(.advised) { fill: var(--ink) }
.hollow { fill: var(--card); stroke: var(--series); stroke-width: 1.5 }

@media screen and (max-width: 40rem) {
  .overlay.wide { display: none }
  .overlay.narrow { display: block }
}
@media screen and (max-width: 30rem) {
  body { padding: 1rem .6rem }
  th:first-child { min-width: 8rem }
  th, td { padding: .4rem }
  .card { padding: 1rem .8rem }
  .scores { grid-template-columns: minmax(0, 1fr) auto }
}
@media print {
  @page { margin: 14mm }
  :root { font-size: 12px; print-color-adjust: exact; --page: #fff }
  body { padding: 0; font-size: 1rem }
  .card { padding: 1rem 0 0; border-width: 1px 0 0; border-radius: 0 }
  .files, .file { display: block }
  .player { display: none }
  .file { border-top-width: 3px }
  h3, .file > header { break-after: avoid }
  figure, header, footer, tr, .chord, .advice, .scores { break-inside: avoid }
}
)css";

}  // namespace suavity::cli
