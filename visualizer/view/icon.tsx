const PATHS = {
  play: 'M5 3l8 5-8 5z',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  forward: 'M4 4l6 4-6 4zM12.5 4v8',
  back: 'M12 4L6 8l6 4zM3.5 4v8',
  rewind: 'M3 8a5 5 0 1 0 1.7-3.75M3 2.5v3h3',
  link: 'M6.5 9.5l3-3M7 4.5l1-1a3.1 3.1 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A3.1 3.1 0 0 1 3.5 8l1-1',
  theme: 'M8 2.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zv11M9.5 3v10M11 4v8M12.3 5.5v5',
  enlarge: 'M9.5 3H13v3.5M6.5 13H3V9.5M13 3L9 7M3 13l4-4',
  close: 'M4 4l8 8M12 4l-8 8',
  check: 'M3.5 8.5l3 3 6-7',
  warning: 'M8 2.5l6 11H2zM8 6.5v3M8 11.5v.01',
  wait: 'M8 2.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11zM8 5v3l2 1.5',
};

export const Icon = ({ name }: { name: keyof typeof PATHS }) => (
  <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
);

interface IconButtonProps {
  icon: keyof typeof PATHS;
  label: string;
  isPrimary?: boolean;
  onClick(): void;
}

export const IconButton = ({ icon, label, isPrimary, onClick }: IconButtonProps) => (
  <button
    type="button"
    class={isPrimary ? 'square primary' : 'square'}
    aria-label={label}
    title={label}
    onClick={onClick}
  >
    <Icon name={icon} />
  </button>
);
