import { render } from 'preact';
import { Monitor } from './live/monitor.ts';
import { fetchVoters, watchVoters } from './live/node-source.ts';
import { LivePage } from './live/page.tsx';
import { SimulationPage } from './simulated/page.tsx';
import { Player } from './simulated/player.ts';
import { DEFAULT_RECIPE } from './simulated/recipe.ts';
import './styles/index.css';

const voters = await fetchVoters();
if (voters.length > 0) {
  const monitor = new Monitor();
  void watchVoters(monitor, voters);
  render(<LivePage monitor={monitor} subject="Node cluster" />, document.body);
} else {
  render(<SimulationPage player={new Player(DEFAULT_RECIPE)} />, document.body);
}
