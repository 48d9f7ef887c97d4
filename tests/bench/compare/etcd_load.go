// Gives etcd the work that `ringvote bench` gives the others, and prints the same JSON.
package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand"
	"os"
	"sort"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/clientv3"
)

const (
	keyFormat = "ringvote-bench/compare/v%09d"
	timeout   = 10 * time.Second
	loadBatch = 100 // etcd allows 128 operations in a transaction
)

var (
	servers   = flag.String("servers", "", "HOST:PORT,...")
	clients   = flag.Int("clients", 64, "goroutines, each with one call in flight")
	seconds   = flag.Float64("seconds", 10, "how long to run")
	keys      = flag.Int("keys", 100000, "how many keys to draw from")
	valueSize = flag.Int("value-size", 256, "bytes")
	retry     = flag.Duration("retry", 0, "send a put again after this long without success")
)

type caller struct {
	etcd      *clientv3.Client
	random    *rand.Rand
	value     []byte
	latencies []time.Duration
	endings   []time.Duration // since the run began
	conflicts int
	errors    int
	first     error
}

func (c *caller) key() string {
	return fmt.Sprintf(keyFormat, c.random.Intn(*keys))
}

func (c *caller) twoKeys() (string, string) {
	for {
		if a, b := c.key(), c.key(); a != b {
			return a, b
		}
	}
}

func (c *caller) valueWith(number uint64) string {
	binary.BigEndian.PutUint64(c.value, number)
	return string(c.value)
}

// A put that was passed to a dead leader is dropped in silence, so only a retry shows how soon
// the new leader serves.
func (c *caller) put(ctx context.Context) error {
	key, value := c.key(), c.valueWith(c.random.Uint64())
	if *retry == 0 {
		_, err := c.etcd.Put(ctx, key, value)
		return err
	}

	for {
		attempt, cancel := context.WithTimeout(ctx, *retry)
		_, err := c.etcd.Put(attempt, key, value)
		cancel()
		if err == nil || ctx.Err() != nil {
			return err
		}
	}
}

func (c *caller) get(ctx context.Context) error {
	reply, err := c.etcd.Get(ctx, c.key())
	if err == nil && len(reply.Kvs) == 0 {
		return errors.New("a key that should have been loaded is missing")
	}
	return err
}

func (c *caller) pair(ctx context.Context) error {
	a, b := c.twoKeys()
	value := c.valueWith(c.random.Uint64())

	_, err := c.etcd.Txn(ctx).Then(clientv3.OpPut(a, value), clientv3.OpPut(b, value)).Commit()
	return err
}

func (c *caller) transfer(ctx context.Context) error {
	a, b := c.twoKeys()

	for {
		read, err := c.etcd.Txn(ctx).Then(clientv3.OpGet(a), clientv3.OpGet(b)).Commit()
		if err != nil {
			return err
		}
		to, from := read.Responses[0].GetResponseRange(), read.Responses[1].GetResponseRange()
		if len(to.Kvs) == 0 || len(from.Kvs) == 0 {
			return errors.New("a key that should have been loaded is missing")
		}

		write, err := c.etcd.Txn(ctx).If(
			clientv3.Compare(clientv3.ModRevision(a), "=", to.Kvs[0].ModRevision),
			clientv3.Compare(clientv3.ModRevision(b), "=", from.Kvs[0].ModRevision),
		).Then(
			clientv3.OpPut(a, c.valueWith(binary.BigEndian.Uint64(to.Kvs[0].Value)+1)),
			clientv3.OpPut(b, c.valueWith(binary.BigEndian.Uint64(from.Kvs[0].Value)-1)),
		).Commit()
		if err != nil || write.Succeeded {
			return err
		}
		c.conflicts++
	}
}

var workloads = map[string]func(*caller, context.Context) error{
	"put":      (*caller).put,
	"get":      (*caller).get,
	"pair":     (*caller).pair,
	"transfer": (*caller).transfer,
}

func (c *caller) perform(start time.Time, work func(*caller, context.Context) error) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()

	if err := work(c, ctx); err != nil {
		if c.errors++; c.first == nil {
			c.first = err
		}
		return
	}
	c.latencies = append(c.latencies, time.Since(began))
	c.endings = append(c.endings, time.Since(start))
}

// Writes every batch of keys that falls to the caller with this index.
func (c *caller) load(start time.Time, index int) {
	for first := index * loadBatch; first < *keys && c.errors == 0; first += *clients * loadBatch {
		var puts []clientv3.Op
		for key := first; key < first+loadBatch && key < *keys; key++ {
			puts = append(puts, clientv3.OpPut(fmt.Sprintf(keyFormat, key), c.valueWith(0)))
		}
		c.perform(start, func(c *caller, ctx context.Context) error {
			_, err := c.etcd.Txn(ctx).Then(puts...).Commit()
			return err
		})
	}
}

func (c *caller) run(start time.Time, index int, workload string) {
	if workload == "load" {
		c.load(start, index)
		return
	}
	for time.Since(start).Seconds() < *seconds {
		c.perform(start, workloads[workload])
	}
}

func sorted(durations []time.Duration) []time.Duration {
	sort.Slice(durations, func(i, j int) bool { return durations[i] < durations[j] })
	return durations
}

func percentileUs(ascending []time.Duration, percent int) int64 {
	if len(ascending) == 0 {
		return 0
	}
	return ascending[(len(ascending)*percent+99)/100-1].Microseconds()
}

func longestStall(endings []time.Duration, elapsed time.Duration) time.Duration {
	var previous, longest time.Duration
	for _, ending := range append(sorted(endings), elapsed) {
		if ending-previous > longest {
			longest = ending - previous
		}
		previous = ending
	}
	return longest
}

func summarize(callers []*caller, elapsed time.Duration) map[string]interface{} {
	var all caller
	for _, c := range callers {
		all.latencies = append(all.latencies, c.latencies...)
		all.endings = append(all.endings, c.endings...)
		all.conflicts += c.conflicts
		all.errors += c.errors
		if all.first == nil {
			all.first = c.first
		}
	}

	latencies := sorted(all.latencies)
	figures := map[string]interface{}{
		"per_second":       int(float64(len(latencies)) / elapsed.Seconds()),
		"p50_us":           percentileUs(latencies, 50),
		"p99_us":           percentileUs(latencies, 99),
		"max_us":           percentileUs(latencies, 100),
		"longest_stall_us": longestStall(all.endings, elapsed).Microseconds(),
		"conflicts":        all.conflicts,
		"errors":           all.errors,
	}
	if all.first != nil {
		figures["first_error"] = all.first.Error()
	}
	return figures
}

// Returns once the cluster serves, so that connecting is not timed.
func connect() *clientv3.Client {
	etcd, err := clientv3.New(clientv3.Config{Endpoints: strings.Split(*servers, ",")})
	if err != nil {
		log.Fatal(err)
	}

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if _, err := etcd.Get(ctx, "any"); err != nil {
		log.Fatal(err)
	}
	return etcd
}

func main() {
	flag.Parse()
	workload := flag.Arg(0)
	if workload != "load" && workloads[workload] == nil || *servers == "" || *keys < 2 {
		log.Fatal("usage: etcd-load --servers HOST:PORT,... [OPTION...] load|put|get|pair|transfer")
	}

	etcd := connect()
	callers := make([]*caller, *clients)
	for i := range callers {
		random := rand.New(rand.NewSource(time.Now().UnixNano() + int64(i)))
		callers[i] = &caller{etcd: etcd, random: random, value: make([]byte, *valueSize)}
		random.Read(callers[i].value)
	}

	var running sync.WaitGroup
	start := time.Now()
	for i := range callers {
		running.Add(1)
		go func(index int) {
			defer running.Done()
			callers[index].run(start, index, workload)
		}(i)
	}
	running.Wait()

	if err := json.NewEncoder(os.Stdout).Encode(summarize(callers, time.Since(start))); err != nil {
		log.Fatal(err)
	}
}
