// An agent with the host's data plane, in session with a `headend pce` of its own.
#ifndef LAB_H
#define LAB_H

#include "check.h"

#include <sys/types.h>

struct lab {
    headend_agent *agent;
    headend_pce pce;
    int installs; // How many install orders the agent has given.

    pid_t pid;
    int commands, output;
    char heard[1 << 16]; // What the PCE has printed and lab_hear() has not passed yet.
};

// An agent with the host's data plane and no PCE.
headend_agent *new_agent(const char *config);
// An LSP of the host's with only what is required.
headend_lsp_config own_lsp(const char *name);
// Completes every order until there is no more work.
void settle(headend_agent *agent);

struct lab *lab_start(const char *config);
struct lab *lab_start_with(headend_agent *agent);
// Destroys the agent too.
void lab_stop(struct lab *lab);

// Gives the PCE a line of its script.
void lab_tell(struct lab *lab, const char *command);
// Runs the agent, completing every order, until the PCE prints `text`.
void lab_hear(struct lab *lab, const char *text);
void lab_ask(struct lab *lab, const char *command, const char *answer);
// Runs the agent until it gives an order of this kind, which is left open. Others are completed.
const headend_order *lab_order(struct lab *lab, headend_order_kind kind);
// Runs the agent until it has an event of this kind.
const headend_event *lab_event(struct lab *lab, headend_event_kind kind);

#endif
