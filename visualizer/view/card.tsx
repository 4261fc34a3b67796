import type { ComponentChildren } from 'preact';

interface CardProps {
  title: string;
  /** Small print beside the title. */
  note?: ComponentChildren;
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export const Card = ({ title, note, tools, children }: CardProps) => (
  <section class={`card ${title.toLowerCase()}`} aria-label={title}>
    <header>
      <h2>{title}</h2>
      <span class="note">{note}</span>
      {tools}
    </header>
    {children}
  </section>
);
