import { useCallback, useEffect } from 'preact/hooks';
import { messageOf } from '../../actors/errors.ts';
import type { Act } from '../model/actions.ts';
import { everyFrame } from '../model/frames.ts';
import { Dashboard } from '../view/dashboard.tsx';
import { useSignal } from '../view/hooks.ts';
import { Icon } from '../view/icon.tsx';
import { Problem, Shell } from '../view/shell.tsx';
import { PlaybackBar, ScenarioBar } from './controls.tsx';
import type { Player } from './player.ts';
import { DEFAULT_RECIPE, formatLink, parseLink } from './recipe.ts';
import type { Caption } from './run.ts';

/** Browsers limit how often a page may change its address. */
const ADDRESS_DELAY_MS = 120;

function openLink(player: Player): void {
  try {
    const { recipe, atMs } = parseLink(location.hash);
    void player.open(recipe, atMs);
  } catch (error) {
    void player.open(DEFAULT_RECIPE).then(() => player.complain(messageOf(error)));
  }
}

function handleKey(player: Player, event: KeyboardEvent): void {
  const { key, target, altKey, ctrlKey, metaKey, defaultPrevented } = event;
  const owners = key === ' ' ? 'button, input, select' : 'input, select';
  if (altKey || ctrlKey || metaKey || defaultPrevented) return;
  if (target instanceof Element && target.closest(owners)) return;
  if (key === ' ' || key === 'k') void player.setPlaying(!player.state.value.isPlaying);
  else if (key === 'ArrowRight') void player.stepForward();
  else if (key === 'ArrowLeft') void player.stepBack();
  else return;
  event.preventDefault();
}

function attach(player: Player): () => void {
  const listening = new AbortController();
  const { signal } = listening;
  addEventListener('hashchange', () => openLink(player), { signal });
  addEventListener('keydown', (event) => handleKey(player, event), { signal });
  signal.addEventListener(
    'abort',
    everyFrame((elapsedMs) => player.tick(elapsedMs)),
  );
  openLink(player);
  return () => listening.abort();
}

function Narration({ caption, onNext }: { caption: Caption | undefined; onNext(): void }) {
  const progress = caption?.progress;
  return (
    <div class="caption">
      {progress && (
        <span class="progress">
          {progress.number} of {progress.total}
        </span>
      )}
      <p role="status">{caption?.say ?? 'Starting the replicas…'}</p>
      {caption?.hasNext !== undefined && (
        <button type="button" disabled={!caption.hasNext} onClick={onNext}>
          Next <Icon name="forward" />
        </button>
      )}
    </div>
  );
}

export function SimulationPage({ player }: { player: Player }) {
  const playback = useSignal(player.state);
  const { recipe, scene, caption, isPlaying, seekingMs, problem } = playback;
  const act = useCallback<Act>((...actions) => void player.act(...actions), [player]);
  useEffect(() => attach(player), [player]);

  const link =
    scene && seekingMs === undefined && formatLink(recipe, isPlaying ? undefined : Math.ceil(scene.nowMs));
  useEffect(() => {
    const timer = setTimeout(() => link && history.replaceState(null, '', link), ADDRESS_DELAY_MS);
    return () => clearTimeout(timer);
  }, [link]);

  return (
    <Shell source="simulated" bar={<ScenarioBar recipe={recipe} open={(next) => player.open(next)} />}>
      {problem ? (
        <Problem>{problem}</Problem>
      ) : (
        <Narration caption={caption} onNext={() => player.nextCaption()} />
      )}
      {scene ? (
        <Dashboard
          scene={scene}
          isLive={false}
          focus={caption?.show}
          act={recipe.scenario === 'soak' ? undefined : act}
          onPause={() => player.setPlaying(false)}
        />
      ) : (
        <main class="dashboard" />
      )}
      <PlaybackBar player={player} playback={playback} />
    </Shell>
  );
}
