import { useEffect } from 'preact/hooks';
import { everyFrame } from '../model/frames.ts';
import { Dashboard } from '../view/dashboard.tsx';
import { useSignal } from '../view/hooks.ts';
import { Icon } from '../view/icon.tsx';
import { Problem, Shell } from '../view/shell.tsx';
import { diagnose } from './diagnosis.ts';
import type { Monitor } from './monitor.ts';

interface LivePageProps {
  monitor: Monitor;
  /** What is being watched, such as an address. */
  subject: string;
}

export function LivePage({ monitor, subject }: LivePageProps) {
  const scene = useSignal(monitor.scene);
  const isPaused = useSignal(monitor.isPaused);
  const problem = useSignal(monitor.problem);
  useEffect(() => everyFrame(() => monitor.draw()), [monitor]);
  const { isWell, text } = diagnose(scene.picture.replicas);
  const bar = (
    <>
      <p class="subject">{subject} · read-only · messages are sampled and slowed down</p>
      <button
        type="button"
        class={isPaused ? 'primary' : undefined}
        onClick={() => monitor.isPaused.set(!isPaused)}
      >
        <Icon name={isPaused ? 'play' : 'pause'} /> {isPaused ? 'Resume' : 'Freeze'}
      </button>
    </>
  );
  return (
    <Shell source="live" bar={bar}>
      {problem || !isWell ? (
        <Problem>{problem ?? text}</Problem>
      ) : (
        <div class="caption">
          <Icon name="check" />
          <p role="status">{text}</p>
        </div>
      )}
      <Dashboard scene={scene} isLive onPause={() => monitor.isPaused.set(true)} />
    </Shell>
  );
}
