package main

import (
	"fmt"

	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
)

type natsFlags struct {
	NatsURL   string `help:"NATS to use instead of the embedded one. Separate a cluster's URLs with commas." placeholder:"URL"`
	NatsCreds string `help:"Its .creds file, if the URL has no user." type:"existingfile" placeholder:"FILE"`
	NatsCA    string `name:"nats-ca" help:"The authority that signed its certificate." type:"existingfile" placeholder:"FILE"`
	NatsCert  string `help:"A certificate to show it." type:"existingfile" and:"nats-cert" placeholder:"FILE"`
	NatsKey   string `help:"That certificate's key." type:"existingfile" and:"nats-cert" placeholder:"FILE"`
}

// nats says how to reach the NATS that the flags name, or else the embedded one.
func (f natsFlags) nats(embedded *engine.Engines) stream.Config {
	if f.NatsURL == "" {
		return stream.Config{URL: embedded.NATSURL, InProcess: embedded.InProcessNATS()}
	}
	return stream.Config{URL: f.NatsURL, Credentials: f.NatsCreds, CA: f.NatsCA, Cert: f.NatsCert, Key: f.NatsKey}
}

// engineFlags name external engines. Each that has no URL is embedded: Sluice runs it
// itself, on the data folder.
type engineFlags struct {
	natsFlags
	StreamMaxBytes    byteSize `help:"How much may wait in the stream before ingest answers 503." default:"4GiB" placeholder:"SIZE"`
	StreamPartitions  int      `help:"How many streams to spread events over. The default is as before, or one." placeholder:"N"`
	StreamReplicas    int      `help:"On how many NATS servers each is kept. The default is as before, or three on a cluster." placeholder:"N"`
	ClickhouseURL     string   `help:"ClickHouse to use instead of the embedded one." placeholder:"URL"`
	ClickhouseCluster string   `help:"The cluster in its remote_servers to spread the tables over." placeholder:"NAME"`
	PostgresURL       string   `help:"Postgres to use instead of the embedded one." placeholder:"URL"`
}

// Validate is called by kong.
func (f engineFlags) Validate() error {
	switch {
	case f.StreamMaxBytes < 2<<20:
		return fmt.Errorf("--stream-max-bytes is %d, below the least of 2MiB", f.StreamMaxBytes)
	case f.StreamPartitions < 0 || f.StreamPartitions > 64:
		return fmt.Errorf("--stream-partitions is %d; it must be from 1 to 64", f.StreamPartitions)
	case f.StreamReplicas < 0 || f.StreamReplicas > 5:
		return fmt.Errorf("--stream-replicas is %d; it must be from 1 to 5", f.StreamReplicas)
	}
	return nil
}

func (f engineFlags) shape() stream.Shape {
	return stream.Shape{MaxBytes: int64(f.StreamMaxBytes), Partitions: f.StreamPartitions, Replicas: f.StreamReplicas}
}

type dataFlag struct {
	Data string `help:"Folder that holds the embedded engines' data." default:"sluice-data" placeholder:"DIR"`
}
