/** A clock that the benchmark can put forward, for the service's isolate. Alarms follow it. */

export const realNow = Date.now;
let skewMs = 0;
Date.now = () => realNow() + skewMs;

/** When each object's alarm is to ring, by the object's id and on this clock. */
const alarms = new Map<string, number>();

export function skip(ms: number): void {
  skewMs += ms;
}

/** The earliest alarm of any object; infinity if none is set. */
export function nextAlarmAt(): number {
  return Math.min(...alarms.values());
}

/** Call before the service's constructor. The platform is given real times, and the service sees this clock's. */
export function followClock({ storage, id }: DurableObjectState): void {
  const [setAlarm, getAlarm] = [storage.setAlarm.bind(storage), storage.getAlarm.bind(storage)];
  storage.setAlarm = (time) => {
    alarms.set(String(id), Number(time));
    return setAlarm(Number(time) - skewMs);
  };
  storage.getAlarm = async () => {
    const time = await getAlarm();
    return time === null ? null : (alarms.get(String(id)) ?? time + skewMs);
  };
}

/** Call when an alarm starts to run. */
export function alarmRang({ id }: DurableObjectState): void {
  alarms.delete(String(id));
}

/** After a skip, has the platform ring an alarm that has become due. It is not the service's write, so is not counted. */
export async function ringIfDue({ storage, id }: DurableObjectState): Promise<void> {
  if ((alarms.get(String(id)) ?? Number.POSITIVE_INFINITY) > Date.now()) return;
  await (Object.getPrototypeOf(storage) as DurableObjectStorage).setAlarm.call(storage, realNow());
}
