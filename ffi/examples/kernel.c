// A PCC on poll() that puts its PCE's paths into the Linux kernel. It needs CAP_NET_ADMIN.
//
//     cc kernel.c $(pkg-config --cflags --libs headend) -o kernel
//     ./kernel PCE-ADDRESS PORT [LABEL NEIGHBOUR]...
//
// Each LABEL NEIGHBOUR stands in for your IGP: it says where packets with that first label go.

#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <errno.h>
#include <headend.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>

static void must(headend_status status) {
    if (status < 0) {
        fprintf(stderr, "%s: %s\n", headend_strerror(status), headend_last_error());
        exit(EXIT_FAILURE);
    }
}

static void print_log(void *stream, headend_log_level level, const char *line) {
    fprintf(stream, "%s%s\n", level <= HEADEND_LOG_WARNING ? "warning: " : "", line);
}

static void teach_first_hop(headend_agent *agent, const char *label, const char *neighbour) {
    headend_sid sid = {.kind = HEADEND_SID_MPLS, .label = strtoul(label, NULL, 10)};
    headend_first_hop hop = {0};
    if (inet_pton(AF_INET, neighbour, hop.via.bytes) == 1) {
        hop.via.family = AF_INET;
    } else if (inet_pton(AF_INET6, neighbour, hop.via.bytes) == 1) {
        hop.via.family = AF_INET6;
    }
    must(headend_set_first_hops(agent, &sid, &hop, 1));
}

static void print_lsp(headend_agent *agent, const char *name) {
    const headend_lsp *lsp;
    if (headend_get_lsp(agent, name, &lsp) != HEADEND_OK) {
        return; // It has been removed since the event.
    }
    char path[256];
    must(headend_format_path(&lsp->route, path, sizeof path));
    printf("%s [%s] is %s\n", lsp->name, path, lsp->is_installed ? "installed" : "down");
    for (size_t i = 0; i < lsp->kernel_count; i++) {
        printf("    %s\n", lsp->kernel[i]);
    }
    headend_free(lsp);
}

static void take_events(headend_agent *agent) {
    const headend_event *event;
    while (headend_next_event(agent, &event) == HEADEND_OK) {
        if (event->kind == HEADEND_EVENT_LSP_CREATED || event->kind == HEADEND_EVENT_LSP_CHANGED) {
            print_lsp(agent, event->name);
        } else if (event->kind == HEADEND_EVENT_MODIFICATION_BLOCKED) {
            printf("%s is locked, and stays where it is\n", event->name);
        }
        headend_free(event);
    }
    fflush(stdout);
}

// Readable once SIGINT or SIGTERM has come.
static int watch_signals(void) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, 0);
}

int main(int argc, char **argv) {
    if (argc < 3 || argc % 2 == 0) {
        fprintf(stderr, "usage: %s PCE-ADDRESS PORT [LABEL NEIGHBOUR]...\n", argv[0]);
        return EXIT_FAILURE;
    }
    headend_options options = {.size = sizeof options, .log = print_log, .log_context = stderr};
    headend_agent *agent;
    must(headend_create(&options, &agent));

    char pce[256];
    snprintf(pce, sizeof pce, "address = '%s'\nport = %s", argv[1], argv[2]);
    must(headend_set_pce(agent, pce));
    for (int i = 3; i < argc; i += 2) {
        teach_first_hop(agent, argv[i], argv[i + 1]);
    }

    struct pollfd watched[] = {{.events = POLLIN}, {.fd = watch_signals(), .events = POLLIN}};
    must(headend_fd(agent, &watched[0].fd));
    while (!watched[1].revents) {
        int timeout;
        must(headend_timeout(agent, &timeout));
        if (poll(watched, 2, timeout) < 0 && errno != EINTR) {
            perror("poll");
            return EXIT_FAILURE;
        }
        must(headend_process(agent));
        take_events(agent);
    }

    must(headend_destroy(agent));
    // A router would leave this out, and go on forwarding while it restarts.
    must(headend_flush(&options));
    return EXIT_SUCCESS;
}
