// A gate that decides on sign-ups, and a receiver that hears of them afterwards.
package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

const (
	blockedDomain = "@blocked.example"
	maxBodyBytes  = 1 << 20
)

// Raw messages keep a value as it was written: a float64 would round a large integer.
type object = map[string]json.RawMessage

type user struct {
	ID       json.RawMessage `json:"id"` // text or an integer
	Email    string          `json:"email"`
	Metadata object          `json:"metadata"`
}

type event struct {
	ID      string `json:"id"`
	Type    string `json:"type"`
	Test    bool   `json:"test"`
	Payload struct {
		User user `json:"user"`
	} `json:"payload"`
}

type verdict struct {
	IsAllowed     bool              `json:"is_allowed"`
	Reason        string            `json:"reason,omitempty"`        // The end user reads this.
	Misconfigured string            `json:"misconfigured,omitempty"` // The dashboard shows this to you.
	Mutations     map[string]object `json:"mutations,omitempty"`
}

// verified answers 401 unless the signature fits the bytes as they arrived.
func verified(webhook *standardwebhooks.Webhook, next func(http.ResponseWriter, event)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		if err := webhook.Verify(body, r.Header); err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		var e event
		if err := json.Unmarshal(body, &e); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		next(w, e)
	}
}

// decide has no side effects, since the sign-up may still fail.
func decide(e event) verdict {
	if e.Type != "before_user_create" {
		return verdict{Reason: "Please try again later.", Misconfigured: "The gate has no code for " + e.Type + "."}
	}
	if strings.HasSuffix(strings.ToLower(e.Payload.User.Email), blockedDomain) {
		return verdict{Reason: "Use another email address."}
	}
	// A mutation replaces the whole field, so keep what it already holds.
	metadata := object{}
	maps.Copy(metadata, e.Payload.User.Metadata)
	metadata["plan"] = json.RawMessage(`"trial"`)
	return verdict{IsAllowed: true, Mutations: map[string]object{"metadata": metadata}}
}

// gate answers BEFORE events.
func gate(w http.ResponseWriter, e event) {
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(decide(e)); err != nil {
		log.Printf("the verdict was not sent: %v", err)
	}
}

// In memory only to keep the example short. Store the id in the transaction that does the work.
var handledIDs sync.Map

// receive acts on AFTER events. An event may arrive more than once.
func receive(w http.ResponseWriter, e event) {
	if e.Type == "after_user_create" && !e.Test {
		if _, isRepeat := handledIDs.LoadOrStore(e.ID, true); !isRepeat {
			fmt.Println("Welcome,", strings.Trim(string(e.Payload.User.ID), `"`))
		}
	}
	w.WriteHeader(http.StatusNoContent)
}

func main() {
	webhook, err := standardwebhooks.NewWebhook(os.Getenv("WEBHOOK_SECRET"))
	if err != nil {
		log.Fatalf("WEBHOOK_SECRET must be the handler's secret, whsec_…: %v", err)
	}
	http.Handle("POST /gate", verified(webhook, gate))
	http.Handle("POST /events", verified(webhook, receive))

	listener, err := net.Listen("tcp", cmp.Or(os.Getenv("LISTEN"), "127.0.0.1:3000"))
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("Running on http://%s", listener.Addr())
	server := &http.Server{ReadTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}
