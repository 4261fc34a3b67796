import { useState } from 'preact/hooks';
import { FAILURE_MODELS } from '../../machines/vocabulary.ts';
import { Choice } from '../view/choice.tsx';
import { exactly } from '../view/format.ts';
import { Icon, IconButton } from '../view/icon.tsx';
import { type Playback, type Player, SPEEDS } from './player.ts';
import { DEFAULT_RECIPE, formatLink, type Recipe, recipeOf } from './recipe.ts';
import { SCENARIO_NAMES, SCENARIOS } from './scenarios.ts';

/** The timeline doubles whenever the run reaches its end. */
const SHORTEST_TIMELINE_MS = 256;
const COPIED_NOTICE_MS = 1500;

export function ScenarioBar({ recipe, open }: { recipe: Recipe; open(recipe: Recipe): void }) {
  const { scenario, voters, failureModel } = recipe;
  const openSandbox = (changes: Partial<Recipe>): void =>
    open({ ...DEFAULT_RECIPE, voters, failureModel, ...changes });
  return (
    <>
      <nav aria-label="Scenarios">
        <button type="button" aria-pressed={scenario === 'sandbox'} onClick={() => open(DEFAULT_RECIPE)}>
          Sandbox
        </button>
        {SCENARIO_NAMES.map((name) => (
          <button
            key={name}
            type="button"
            aria-pressed={scenario === name}
            onClick={() => open(recipeOf(name))}
          >
            {SCENARIOS[name].title}
          </button>
        ))}
      </nav>
      {scenario !== 'soak' && (
        <>
          <Choice
            label="Replicas"
            options={[3, 5]}
            value={voters}
            format={(count) => `${count} replicas`}
            onChange={(count) => openSandbox({ voters: count })}
          />
          <Choice
            label="Failure model"
            options={FAILURE_MODELS}
            value={failureModel}
            onChange={(model) => openSandbox({ failureModel: model })}
          />
        </>
      )}
    </>
  );
}

function CopyLink({ player }: { player: Player }) {
  const [isCopied, setCopied] = useState(false);
  const copy = async (): Promise<void> => {
    await player.setPlaying(false);
    const { recipe, scene } = player.state.value;
    try {
      await navigator.clipboard.writeText(new URL(formatLink(recipe, scene?.nowMs), location.href).href);
      setCopied(true);
      setTimeout(() => setCopied(false), COPIED_NOTICE_MS);
    } catch {
      player.complain('The browser does not let this page copy. The link is in the address bar.');
    }
  };
  return (
    <button type="button" onClick={copy}>
      <Icon name={isCopied ? 'check' : 'link'} /> {isCopied ? 'Copied' : 'Copy link'}
    </button>
  );
}

interface PlaybackProps {
  player: Player;
  playback: Playback;
}

function Timeline({ player, playback }: PlaybackProps) {
  const { startMs, reachedMs, seekingMs, scene, recipe } = playback;
  const nowMs = Math.ceil(seekingMs ?? scene?.nowMs ?? 0);
  const endMs = startMs + 2 ** Math.ceil(Math.log2(Math.max(SHORTEST_TIMELINE_MS, reachedMs - startMs)));
  const shareOf = (atMs: number): string => `${(100 * (atMs - startMs)) / (endMs - startMs)}%`;
  return (
    <>
      <div class="timeline">
        {recipe.actions.map(({ atMs, action }, index) => (
          <i key={index} style={{ left: shareOf(Math.min(atMs, endMs)) }} title={action[0]} />
        ))}
        <input
          type="range"
          aria-label="Time"
          min={startMs}
          max={endMs}
          value={nowMs}
          onInput={(event) => player.seek(event.currentTarget.valueAsNumber)}
        />
      </div>
      <span class="clock" role="timer" aria-busy={seekingMs !== undefined}>
        {exactly(nowMs)} ms
      </span>
    </>
  );
}

export function PlaybackBar({ player, playback }: PlaybackProps) {
  const { isPlaying, speed, startMs, recipe, hasTraffic } = playback;
  return (
    <footer class="playback">
      <IconButton icon="rewind" label="Rewind to the start" onClick={() => player.seek(startMs)} />
      <IconButton icon="back" label="Step back" onClick={() => player.stepBack()} />
      <IconButton
        icon={isPlaying ? 'pause' : 'play'}
        label={isPlaying ? 'Pause' : 'Play'}
        isPrimary
        onClick={() => player.setPlaying(!isPlaying)}
      />
      <IconButton icon="forward" label="Step" onClick={() => player.stepForward()} />
      <Choice
        label="Speed"
        options={SPEEDS}
        value={speed}
        format={(factor) => `${factor}×`}
        onChange={(factor) => player.setSpeed(factor)}
      />
      <Timeline player={player} playback={playback} />
      {recipe.scenario !== 'soak' && (
        <label>
          <input
            type="checkbox"
            checked={hasTraffic}
            onChange={() => player.act(['traffic', hasTraffic ? 0 : 1])}
          />
          Random transfers
        </label>
      )}
      <CopyLink player={player} />
    </footer>
  );
}
