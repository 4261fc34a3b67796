interface ChoiceProps<T> {
  label: string;
  options: readonly T[];
  value: T;
  format?(option: T): string;
  onChange(option: T): void;
}

export function Choice<T extends string | number>({
  label,
  options,
  value,
  format = String,
  onChange,
}: ChoiceProps<T>) {
  return (
    <select
      aria-label={label}
      title={label}
      value={value}
      onChange={(event) => onChange(options[event.currentTarget.selectedIndex] ?? value)}
    >
      {options.map((option) => (
        <option key={option} value={option}>
          {format(option)}
        </option>
      ))}
    </select>
  );
}
