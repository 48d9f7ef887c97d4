// A BullMQ application. See test_job_queues.py for what each queue's program does.
// Its second argument is the queue's name, which may be a hash tag.
const assert = require('node:assert');
const fs = require('node:fs');
const readline = require('node:readline');
const { Queue, QueueEvents, Worker } = require('bullmq');

const [role, name] = process.argv.slice(2);
const connection = { host: '127.0.0.1', port: Number(process.env.PORT) };

async function produce() {
  const queue = new Queue(name, { connection });
  const events = new QueueEvents(name, { connection });
  let last;

  await events.waitUntilReady();
  for await (const job of readline.createInterface({ input: process.stdin })) {
    // Some wait in the sorted sets of delayed and of prioritized jobs.
    const options = { 0: { delay: 100 }, 5: { priority: 3 } }[job.at(-1)];
    last = await queue.add('note', job, options);
    console.log(job);
  }

  // The result comes through a stream.
  assert.strictEqual(await last.waitUntilFinished(events), last.data);
  assert.strictEqual(await queue.getFailedCount(), 0);
  await Promise.all([events.close(), queue.close()]);
}

async function note(job) {
  fs.appendFileSync(process.env.DONE_FILE, `${job.data}\n`);
  return job.data;
}

if (role === 'produce') {
  produce();
} else {
  new Worker(name, note, { connection, concurrency: 4 }).on('error', console.error);
}
