/** A tab that was hidden, or a slow frame, does not make the picture jump. */
const LONGEST_FRAME_MS = 100;

/** Calls `draw` before each frame with the time since the last one. Returns a function that ends this. */
export function everyFrame(draw: (elapsedMs: number) => void): () => void {
  let lastMs: number | undefined;
  let request = requestAnimationFrame(function frame(nowMs) {
    request = requestAnimationFrame(frame);
    draw(Math.min(LONGEST_FRAME_MS, nowMs - (lastMs ?? nowMs)));
    lastMs = nowMs;
  });
  return () => cancelAnimationFrame(request);
}
