import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { Icon, IconButton } from './icon.tsx';

interface ShellProps {
  /** The kind of source, in a word. */
  source: string;
  bar: ComponentChildren;
  children: ComponentChildren;
}

export function Shell({ source, bar, children }: ShellProps) {
  const [theme, setTheme] = useState<'light' | 'dark'>();
  const switchTheme = (): void => {
    const isDark = theme ? theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
    setTheme(isDark ? 'light' : 'dark');
  };
  return (
    <div class="shell" data-theme={theme}>
      <header class="bar">
        <h1>
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <path d="M12 5l7.5 13h-15z" />
            <circle cx="12" cy="5" r="3.5" />
            <circle cx="4.5" cy="18" r="3.5" />
            <circle cx="19.5" cy="18" r="3.5" />
          </svg>
          paxos-stm <small>{source}</small>
        </h1>
        {bar}
        <IconButton icon="theme" label="Switch between light and dark" onClick={switchTheme} />
      </header>
      {children}
    </div>
  );
}

export const Problem = ({ children }: { children: ComponentChildren }) => (
  <div class="caption problem" role="alert">
    <Icon name="warning" />
    <p>{children}</p>
  </div>
);
