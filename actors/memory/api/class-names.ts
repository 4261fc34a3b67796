// Notices class names under which stored objects could get the methods of the wrong class.

/** Minifiers count from `a` to `$$`, and then through names of three characters that are seldom words. */
const MINIFIED_NAME = /^(?![A-Z](?:[a-z]{2}|[A-Z]{2})$)[\w$]{1,3}$|^[\w$]{1,2}\$\d+$/;

/** Classes are marked without a replica at hand, so what is wrong with their names waits here for one to tell. */
export const classNameWarnings: { readonly className: string; readonly message: string }[] = [];

function warn(className: string, message: string): void {
  if (classNameWarnings.every((given) => given.message !== message))
    classNameWarnings.push({ className, message });
}

/** The name to store a class under when the programmer has given none. */
export function nameByDefault(ownName: string): string {
  if (MINIFIED_NAME.test(ownName)) {
    warn(
      ownName,
      `A shared class is stored under the name "${ownName}", which looks minified. The next build may give that name to another class, and stored objects would then run the wrong methods. Give the class a name that lasts, as in @TransactionObject('Account', { formerly: ['${ownName}'] }), or as the third argument of ObjectWrapper.register.`,
    );
  }
  return ownName;
}

export function warnOfReusedName(name: string, formerOwner: string | undefined): void {
  warn(
    name,
    `${JSON.stringify(name)} is a former name of the class ${JSON.stringify(formerOwner)}, but another class has taken it, so the objects that are stored under it now run the methods of that class. Give each name to one class only.`,
  );
}
